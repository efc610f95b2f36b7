"""The agent's settings file."""

from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

from msgspec import Meta
from msgspec.structs import replace

from charger_agent.home_assistant import HomeAssistantSettings
from charger_agent.house import HouseSettings
from charger_agent.logic.car import CarSettings
from charger_agent.logic.home import Home, SecondCar, Wiring
from charger_agent.logic.profile import Habit
from charger_agent.notify.settings import NotifySettings
from charger_agent.power_limit import LimitSettings
from hw.settings import DeviceSettings
from protocol.link import Broker
from protocol.messages import Label, Name
from service.language import Language
from service.logs import LogSettings
from service.settings import Section
from service.web.site import WebSettings


class AgentSettings(Section, frozen=True, kw_only=True):
    charger: Name
    label: Label | None = None
    broker: Broker
    store: Path
    wallbox: DeviceSettings
    meter: DeviceSettings | None = None
    wiring: Wiring = Wiring()
    car: CarSettings = CarSettings()
    second_car: SecondCar | None = None
    charge_broker: Broker | None = None
    street_has_limit: bool = False
    power_limit: LimitSettings = LimitSettings()
    house: HouseSettings | None = None
    timezone: ZoneInfo
    language: Language | None = None
    profile: Annotated[tuple[Habit, ...], Meta(min_length=1, max_length=50)]
    poll_seconds: Annotated[float, Meta(ge=0.1, le=300)] = 2
    debounce_seconds: Annotated[float, Meta(ge=0, le=300)] = 5
    web: WebSettings | None = None
    home_assistant: HomeAssistantSettings | None = None
    notify: NotifySettings | None = None
    log: LogSettings = LogSettings()
    clock_file: Path | None = None

    def __post_init__(self) -> None:
        second = self.second_car
        weeks = {"car": (self.car, self.profile)}
        weeks |= {"second_car": (second, second.profile)} if second else {}
        for key, (car, profile) in weeks.items():
            if not car.battery_kwh and any(habit.must.percent for habit in profile):
                raise ValueError(f"a `percent` in the profile needs {key}.battery_kwh")
        fixed = self.wiring.min_amps == self.wiring.max_amps
        if self.wallbox.device == "gpio" and (self.wallbox.enable_pin is None or not fixed):
            raise ValueError(
                "a gpio wallbox needs `enable_pin`, and its controller's own current as both "
                "wiring.min_amps and wiring.max_amps"
            )

    @property
    def wired_wallbox(self) -> DeviceSettings:
        return replace(self.wallbox, phases=self.wallbox.phases or self.wiring.phases)

    @property
    def home(self) -> Home:
        return Home(
            self.profile,
            self.timezone,
            self.wiring,
            self.car,
            self.debounce_seconds,
            self.wallbox.failsafe_amps,
            self.street_has_limit,
            solar=self.house.solar_meter if self.house else None,
            second_car=self.second_car,
        )
