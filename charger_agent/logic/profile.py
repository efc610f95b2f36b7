"""A driver's week in a driver's terms, and the values that it means to the market."""

from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo
from typing import Annotated, Literal, Self

from msgspec import Meta, Struct
from msgspec.structs import replace

from protocol.messages import MAX_ITEMS, Demand
from protocol.money import Amount, parse_number
from protocol.terms import Terms
from service.local_time import Days, TimeOfDay
from service.settings import Section

MAX_KWH = 150


class Wish(Section, frozen=True, kw_only=True):
    kwh: Annotated[float, Meta(ge=0, le=MAX_KWH)]
    up_to: Amount
    """The most that the driver would pay for a kWh."""
    percent: Annotated[int, Meta(ge=1, le=100)] | None = None
    """Of the battery. `kwh` then stands in while the car's charge is not known."""


class Habit(Section, frozen=True, kw_only=True):
    days: Days = Days(range(7))
    """The days on which the driver leaves."""
    by: TimeOfDay
    must: Wish
    extra: Wish | None = None

    def __post_init__(self) -> None:
        if self.extra and self.extra.up_to > self.must.up_to:
            raise ValueError("extra.up_to is above must.up_to: values must not rise")
        if self.extra and self.extra.percent:
            raise ValueError("only `must` takes a percent")


class DriverNeed(Struct, frozen=True, kw_only=True):
    """What the driver wants from one stay. Prices are per kWh."""

    leave_at: int
    must_wh: int
    must_price: int
    extra_wh: int = 0
    extra_price: int = 0
    holiday: bool = False
    percent: int | None = None
    """What `must_wh` is worked out from, once the car's charge is known."""

    def __post_init__(self) -> None:
        if self.extra_wh and self.extra_price > self.must_price:
            raise ValueError("the price for extra energy is above that for the must-have energy")

    def after(self, wh: int, slack_wh: int = 0) -> Self:
        """What is left once `wh` is in. A remainder within `slack_wh` is not worth a unit."""
        must = max(0, self.must_wh - wh)
        extra = max(0, self.extra_wh - max(0, wh - self.must_wh))
        must, extra = (each if each > slack_wh else 0 for each in (must, extra))
        return replace(self, must_wh=must, extra_wh=extra)

    def demands(self, terms: Terms) -> tuple[Demand, ...]:
        wishes = ((self.must_wh, self.must_price), (self.extra_wh, self.extra_price))
        return tuple(Demand(wh, terms.bounded_per_unit(price)) for wh, price in wishes if wh)

    def values(self, terms: Terms) -> tuple[int, ...]:
        """In whole units, each worth what its first kWh is."""
        must, both = (
            -(-wh // terms.unit_wh) for wh in (self.must_wh, self.must_wh + self.extra_wh)
        )
        high, low = map(terms.bounded_per_unit, (self.must_price, self.extra_price))
        return ((high,) * must + (low,) * (both - must))[:MAX_ITEMS]


class Departure(Struct, frozen=True, kw_only=True):
    weekday: int
    minute: int
    must_wh: int
    must_price: int
    extra_wh: int = 0
    extra_price: int = 0
    percent: int | None = None


class Preferences(Struct, frozen=True, kw_only=True):
    """What the driver has set on their page."""

    week: tuple[Departure, ...] = ()
    """In place of the settings file's profile."""
    paused_until: int = 0
    unit: Literal["kWh", "km", "miles"] = "kWh"
    distance_per_kwh: float = 6
    car: int = 0
    """The one that is picked: 0, or 1 for the second."""
    second_week: tuple[Departure, ...] = ()

    def with_week(self, week: tuple[Departure, ...]) -> Self:
        """For the car that is picked."""
        return replace(self, second_week=week) if self.car else replace(self, week=week)

    def shown(self, wh: float) -> float:
        return wh / 1000 * (1 if self.unit == "kWh" else self.distance_per_kwh)


def departures(profile: Sequence[Habit], preferences: Preferences) -> Sequence[Departure]:
    return (preferences.second_week if preferences.car else preferences.week) or [
        Departure(
            weekday=weekday,
            minute=int(habit.by),
            must_wh=round(habit.must.kwh * 1000),
            must_price=int(habit.must.up_to),
            extra_wh=round(habit.extra.kwh * 1000) if habit.extra else 0,
            extra_price=int(habit.extra.up_to) if habit.extra else 0,
            percent=habit.must.percent,
        )
        for habit in profile
        for weekday in habit.days
    ]


def next_need(
    profile: Sequence[Habit], preferences: Preferences, zone: tzinfo, now: float
) -> DriverNeed:
    """The need for the first leaving time after `now`."""
    today = datetime.fromtimestamp(now, zone).date()
    coming = (
        (TimeOfDay(each.minute).on(day, zone), each)
        for day in (today + timedelta(days=ahead) for ahead in range(8))
        for each in departures(profile, preferences)
        if day.weekday() == each.weekday
    )
    leave_at, first = min((each for each in coming if each[0] > now), key=lambda each: each[0])
    prices = {"must_price": first.must_price, "extra_price": first.extra_price}
    if now < preferences.paused_until:
        return DriverNeed(
            leave_at=preferences.paused_until, must_wh=0, **prices, holiday=True, percent=None
        )
    return DriverNeed(
        leave_at=leave_at,
        must_wh=first.must_wh,
        extra_wh=first.extra_wh,
        **prices,
        holiday=False,
        percent=first.percent,
    )


def parse_kwh(text: str) -> int:
    """In watt-hours."""
    if not 0 <= (number := parse_number(text)) <= MAX_KWH:
        raise ValueError(f"expected 0 to {MAX_KWH} kWh, got {text}")
    return round(number * 1000)
