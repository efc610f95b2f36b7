"""What every way of charging is given, and what it gives back."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from simulation.replay.session_log import LoggedSession

HOUR, QUARTER = 3600, 900
DAY = 24 * HOUR
LONGEST_STAY = 48 * HOUR
TIER_WH = 3000 * QUARTER / HOUR
"""What 3 kW comes to in a quarter hour."""

Loads = dict[int, dict[int, float]]
"""Watt-hours, by a session's line and then by quarter hour since the epoch."""
Advance = Callable[[float], None]
"""Hears what share of a job is done."""


def unwatched(share: float) -> None:
    return


@dataclass(frozen=True)
class Setting:
    """Money is in millionths for a kWh."""

    prices: dict[int, int]
    """By slot, in order and with no gap."""
    extra_car_cost: int
    value: int
    standard_rate: int
    charger_w: float
    slot_seconds: int = HOUR
    limit_w: float | None = None
    dividend_percent: int = 75
    mechanism: str = "forecast"
    currency: str = "EUR"

    def price(self, quarter: int) -> int:
        return self.prices[quarter * QUARTER // self.slot_seconds]

    def cost(self, quarter: int, wh: float) -> float:
        """Each further 3 kW of mean load costs one more `extra_car_cost` a kWh."""
        tiers, rest = divmod(wh, TIER_WH)
        steps_wh = TIER_WH * tiers * (tiers - 1) / 2 + tiers * rest
        return (self.price(quarter) * wh + self.extra_car_cost * steps_wh) / 1000

    def room(self, stay: LoggedSession) -> dict[int, float]:
        """The most that the car can take in each quarter hour."""
        spans = by_quarter(stay.plugged_at, stay.left_at)
        return {quarter: self.charger_w * seconds / HOUR for quarter, seconds in spans}

    def servable_wh(self, stay: LoggedSession) -> float:
        return min(stay.wh, self.charger_w * (stay.left_at - stay.plugged_at) / HOUR)


def stays_of(sessions: Iterable[LoggedSession]) -> list[LoggedSession]:
    """By plug-in time, and cut to the longest stay."""
    cut = (replace(s, left_at=min(s.left_at, s.plugged_at + LONGEST_STAY)) for s in sessions)
    return sorted(cut, key=lambda each: each.plugged_at)


def by_quarter(start: float, end: float) -> Iterator[tuple[int, float]]:
    """Each quarter hour of that time, with its seconds."""
    for quarter in range(int(start // QUARTER), -int(-end // QUARTER)):
        yield quarter, min(end, QUARTER * (quarter + 1)) - max(start, QUARTER * quarter)


def street_load(loads: Loads) -> dict[int, float]:
    total: defaultdict[int, float] = defaultdict(float)
    for load in loads.values():
        for quarter, wh in load.items():
            total[quarter] += wh
    return dict(total)
