"""A driver's week in a driver's terms, and the values that it means to the market."""

from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo
from typing import Annotated, Self

from msgspec import Meta, Struct
from msgspec.structs import replace

from protocol.messages import MOST_ITEMS
from protocol.money import LARGEST, Amount
from protocol.terms import Terms
from service.local_time import Days, TimeOfDay
from service.settings import Section

MOST_KWH = 150


class Wish(Section, frozen=True, kw_only=True):
    kwh: Annotated[float, Meta(ge=0, le=MOST_KWH)]
    up_to: Amount
    """The most that the driver would pay for a kWh."""


class Habit(Section, frozen=True, kw_only=True):
    days: Days = Days(range(7))
    """The days on which the driver leaves."""
    by: TimeOfDay
    must: Wish
    extra: Wish | None = None

    def __post_init__(self) -> None:
        if self.extra and self.extra.up_to > self.must.up_to:
            raise ValueError("extra.up_to is above must.up_to: values must not rise")


class Need(Struct, frozen=True, kw_only=True):
    """What the driver wants from one stay. Prices are per kWh."""

    leave_at: int
    must_wh: int
    must_price: int
    extra_wh: int = 0
    extra_price: int = 0

    def __post_init__(self) -> None:
        if self.extra_wh and self.extra_price > self.must_price:
            raise ValueError("the price for extra energy is above that for the must-have energy")

    def after(self, wh: int, slack_wh: int = 0) -> Self:
        """What is left once `wh` is in. A remainder within `slack_wh` is not worth a unit."""
        must = max(0, self.must_wh - wh)
        extra = max(0, self.extra_wh - max(0, wh - self.must_wh))
        return replace(self, must_wh=must * (must > slack_wh), extra_wh=extra * (extra > slack_wh))

    def values(self, terms: Terms) -> tuple[int, ...]:
        """Each unit is worth what its first kWh is, so the must-have energy is never short."""
        starts = range(0, self.must_wh + self.extra_wh, terms.unit_wh)[:MOST_ITEMS]
        prices = (self.must_price if start < self.must_wh else self.extra_price for start in starts)
        return tuple(max(-LARGEST, min(LARGEST, terms.per_unit(price))) for price in prices)


def next_need(profile: Sequence[Habit], zone: tzinfo, now: float) -> Need:
    """The need for the first leaving time after `now`."""
    today = datetime.fromtimestamp(now, zone).date()
    departures = (
        (habit.by.on(day, zone), habit)
        for day in (today + timedelta(days=ahead) for ahead in range(8))
        for habit in profile
        if day.weekday() in habit.days
    )
    leave_at, habit = min((each for each in departures if each[0] > now), key=lambda each: each[0])
    return Need(
        leave_at=leave_at,
        must_wh=round(habit.must.kwh * 1000),
        must_price=int(habit.must.up_to),
        extra_wh=round(habit.extra.kwh * 1000) if habit.extra else 0,
        extra_price=int(habit.extra.up_to) if habit.extra else 0,
    )
