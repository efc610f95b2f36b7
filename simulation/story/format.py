"""A story as its file has it. `market` and `agent` are read by the daemons' own settings types."""

from typing import Annotated, Any, Literal

from msgspec import Meta, field

from protocol.messages import Label
from protocol.money import Amount
from service.local_time import TimeOfDay
from service.settings import Section

MAX_HOURS = 62 * 24
MAX_HOMES = 200
MAX_EVENTS = 20_000
MAX_PRICES = 20_000
MAX_KWH = 150
EVERYONE = "all"

Keys = dict[str, Any]
Bound = Annotated[float, Meta(ge=-1e12, le=1e12)]
Percent = Annotated[int, Meta(ge=0, le=100)]
Kw = Annotated[float, Meta(ge=-1e6, le=1e6)]
Load = Kw | Annotated[tuple[Kw, ...], Meta(min_length=1, max_length=3)]
"""In all, or on each phase."""

_TAKES = {
    "need": ["by", "kwh", "up_to", "percent", "now_percent"],
    "plug": ["car", "percent"],
    "pick": ["car"],
    "charge_now": ["kwh"],
    "aggregator_on": ["market"],
    "house_load": ["kw"],
    "limit": ["kw", "until_hour"],
}


class StoryCar(Section, frozen=True, kw_only=True):
    kw: Annotated[float, Meta(gt=0, le=100)]
    phases: Literal[1, 2, 3] = 1
    room_kwh: Annotated[float, Meta(ge=0, le=10_000)] | None = None
    battery_kwh: Annotated[float, Meta(ge=1, le=250)] | None = None
    percent: Percent = 20
    """On arrival."""
    efficiency: Annotated[float, Meta(ge=0.5, le=1)] = 0.9
    tells_charge: bool = True

    def __post_init__(self) -> None:
        if self.battery_kwh and self.room_kwh is not None:
            raise ValueError("give `battery_kwh` or `room_kwh`, not both")


class Enroll(Section, frozen=True, kw_only=True):
    kw: float | None = None
    rate: int | None = None
    household: Annotated[Label, Meta(min_length=1)] | None = None


class StoryHouse(Section, frozen=True, kw_only=True):
    kw: Load = 0


class StoryHome(Section, frozen=True, kw_only=True):
    agent: Keys
    car: StoryCar
    second_car: StoryCar | None = None
    enroll: Enroll | None = None
    house: StoryHouse = StoryHouse()


class Event(Section, frozen=True, kw_only=True):
    hour: Annotated[float, Meta(ge=0, le=MAX_HOURS)]
    do: Literal[
        "plug",
        "unplug",
        "pick",
        "need",
        "charge_now",
        "link_down",
        "link_up",
        "agent_off",
        "agent_on",
        "aggregator_off",
        "aggregator_on",
        "house_load",
        "house_meter_off",
        "house_meter_on",
        "limit",
    ]
    home: str | None = None
    by: TimeOfDay | None = None
    kwh: Annotated[float, Meta(ge=0, le=MAX_KWH)] | None = None
    up_to: Amount | None = None
    percent: Percent | None = None
    now_percent: Percent | None = None
    car: Literal[1, 2] | None = None
    market: Keys | None = None
    kw: Load | None = None
    until_hour: Annotated[float, Meta(ge=0, le=2 * MAX_HOURS)] | None = None

    def __post_init__(self) -> None:
        allowed = _TAKES.get(self.do, [])
        keys = ("by", "kwh", "up_to", "market", "kw", "until_hour", "percent", "now_percent", "car")
        given = [key for key in keys if getattr(self, key) is not None]
        if self.do in ("aggregator_off", "aggregator_on", "limit"):
            given += [] if self.home is None else ["home"]
        elif self.home is None:
            raise ValueError(f"missing key `home`: {self.do} happens at a home")
        if extra := [key for key in given if key not in allowed]:
            raise ValueError(f"{self.do} takes no `{extra[0]}`")
        if self.do in ("pick", "house_load", "limit") and given != allowed:
            raise ValueError(f"{self.do} needs `{'` and `'.join(allowed)}`")
        if self.do == "limit" and (isinstance(self.kw, tuple) or (self.kw or 0) < 0):
            raise ValueError("a limit's `kw` is one number, and not negative")
        if self.until_hour is not None and self.until_hour <= self.hour:
            raise ValueError("`until_hour` must be after `hour`")
        if self.do == "need" and not given:
            raise ValueError("need takes at least one of `by`, `kwh`, `up_to` and `percent`")
        if self.do == "charge_now" and self.kwh is not None and self.kwh < 0.001:
            raise ValueError("`kwh` must be above zero, or left out for what is missing")


class Expectation(Section, frozen=True, kw_only=True):
    kwh: tuple[Bound, Bound] | None = None
    billed: tuple[Bound, Bound] | None = None
    percent: tuple[Bound, Bound] | None = None

    def __post_init__(self) -> None:
        for key, (low, high) in self.bounds.items():
            if low > high:
                raise ValueError(f"`{key}` is [lowest, highest], but {low:g} is above {high:g}")

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        both = {"kwh": self.kwh, "billed": self.billed, "percent": self.percent}
        return {key: bounds for key, bounds in both.items() if bounds}


class StoryFile(Section, frozen=True, kw_only=True):
    prices: Annotated[tuple[Amount, ...], Meta(min_length=1, max_length=MAX_PRICES)]
    price_minutes: Annotated[int, Meta(ge=1, le=1440)] = 60
    market: Keys
    homes: Annotated[Keys, Meta(min_length=1, max_length=MAX_HOMES)]
    events: Annotated[tuple[Event, ...], Meta(max_length=MAX_EVENTS)] = ()
    hours: Annotated[float, Meta(gt=0, le=MAX_HOURS)]
    expect: Keys = field(default_factory=dict)
