"""The house's meter, on Modbus or on an MQTT topic, for its fuse and for its own solar power."""

import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Annotated

from msgspec import Meta

from charger_agent.fuse import Fuse
from charger_agent.logic.home import SolarMeter
from hw.devices import Workbench
from hw.interfaces import LEAST_AMPS, DeviceError, HouseReading
from hw.modbus.driver import ModbusMeter
from hw.settings import DeviceSettings
from protocol.link import Broker, Link
from protocol.money import parse_number
from protocol.parsing import InputError, parse_json
from service.settings import Section
from service.tasks import running, supervise

LONGEST_POLL_SECONDS = 2
LONGEST_PAYLOAD = 4096
MAX_WATTS, MAX_AMPS = 10**7, 10**4

Topic = Annotated[str, Meta(pattern=r"^[^#+\x00]{1,200}\Z", description="a topic with no # or +")]


class HouseSettings(Section, frozen=True, kw_only=True):
    meter: DeviceSettings | Topic
    fuse_amps: Annotated[int, Meta(ge=6, le=1000)] | None = None
    solar: bool = False
    broker: Broker | None = None
    includes_car: bool = True
    safe_amps: Annotated[int, Meta(ge=0, le=32)] = LEAST_AMPS
    silent_seconds: Annotated[float, Meta(ge=5, le=600)] = 30

    def __post_init__(self) -> None:
        if self.fuse_amps is None and not self.solar:
            raise ValueError("the house's meter needs `fuse_amps`, `solar: true` or both")
        if 0 < self.safe_amps < LEAST_AMPS or self.safe_amps > (self.fuse_amps or self.safe_amps):
            raise ValueError("safe_amps must be 0, or from 6 to fuse_amps")
        if not isinstance(self.meter, str) and not (self.meter.host or self.meter.serial):
            raise ValueError("the house's meter must be a Modbus meter or an MQTT topic")

    @property
    def fuse(self) -> Fuse | None:
        if self.fuse_amps is None:
            return None
        return Fuse(self.fuse_amps, self.safe_amps, self.silent_seconds, self.includes_car)

    @property
    def solar_meter(self) -> SolarMeter | None:
        return SolarMeter(self.includes_car, self.silent_seconds) if self.solar else None


def parse_reading(payload: bytes) -> HouseReading:
    """Watts, or `{"watts": W, "amps": [L1, L2, L3]}` with either key or both."""
    if len(payload) > LONGEST_PAYLOAD:
        raise ValueError("the message is too long")
    raw = parse_json(payload)
    watts, amps = (raw.get("watts"), raw.get("amps", [])) if isinstance(raw, dict) else (raw, [])
    if not isinstance(amps, list) or len(amps) > 3 or (watts is None and not amps):
        raise ValueError('expected watts, or {"watts": W, "amps": [L1, L2, L3]}')
    return HouseReading(
        None if watts is None else _number(watts, MAX_WATTS),
        tuple(_number(each, MAX_AMPS) for each in amps),
    )


def _number(raw: object, most: int) -> float:
    if abs(number := float(parse_number(raw))) >= most:
        raise ValueError(f"no house's meter shows {number:g}")
    return number


class HouseMeter:
    def __init__(self, ask: Callable[[], Awaitable[HouseReading]] | None = None) -> None:
        self._ask = ask
        self._heard: HouseReading | None = None
        self.problem: str | None = None

    def hear(self, payload: bytes) -> None:
        try:
            self._heard, self.problem = parse_reading(payload), None
        except (ValueError, InputError) as error:
            self.problem = str(error)

    async def fresh(self) -> HouseReading | None:
        """A reading that has not been given before."""
        if self._ask:
            try:
                self._heard, self.problem = await self._ask(), None
            except DeviceError as error:
                self.problem = str(error)
        reading, self._heard = self._heard, None
        return reading


@contextlib.asynccontextmanager
async def open_house(
    settings: HouseSettings, broker: Broker, bench: Workbench, wake: Callable[[], None]
) -> AsyncIterator[HouseMeter]:
    if not isinstance(settings.meter, str):
        try:
            charger, device = await bench.open(settings.meter, optional_meter=True)
        except InputError as error:
            raise InputError(f"house.meter: {error}") from None
        if charger or not isinstance(device, ModbusMeter):
            raise InputError("house.meter: this device is a wallbox, not a meter")
        yield HouseMeter(device.read_house)
        return
    meter = HouseMeter()

    def on_message(_: str, payload: bytes) -> None:
        meter.hear(payload)
        wake()

    link = Link(settings.broker or broker, "fairplug-house", settings.meter, on_message)
    async with running(supervise("house meter", link.run)):
        yield meter
