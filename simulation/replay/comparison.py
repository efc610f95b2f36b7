"""The replay's figures: prices lined up with the log, and the totals of each way to charge."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from statistics import fmean

from aggregator.costs.series import DAY, PriceSeries
from protocol.money import MILLION
from protocol.parsing import InputError
from service.local_time import show_time
from simulation.replay.session_log import LoggedSession
from simulation.replay.strategies import (
    HOUR,
    LONGEST_STAY,
    Charge,
    Setting,
    at_once,
    fairplug,
    loads,
    own_cheapest_hours,
)

LONGEST_LOG_DAYS = 3660


@dataclass(frozen=True)
class Totals:
    """Money is in the currency unit."""

    name: str
    kwh: float
    cost: float
    bills: float
    load: Counter[int]

    @property
    def peak_kw(self) -> float:
        return max(self.load.values(), default=0) / 1000

    @property
    def margin(self) -> float:
        return self.bills - self.cost


def hourly_prices(
    series: PriceSeries, sessions: Sequence[LoggedSession], zone: tzinfo
) -> tuple[dict[int, int], list[str]]:
    """A price for every hour of the log, and notes on those that the file does not have."""
    first = min(each.plugged_at for each in sessions) // HOUR
    end = max(each.plugged_at for each in sessions) // HOUR + LONGEST_STAY + 2
    if end - first > 24 * LONGEST_LOG_DAYS:
        raise InputError("the sessions span more than ten years: is a date mistyped?")
    opens, own_zone = series.intervals[0].start, series.zone or zone
    first_day = datetime.fromtimestamp(opens, own_zone).date()
    days = max(1, round((series.intervals[-1].end - opens) / DAY))
    cycle = days // 7 * 7 or days  # Whole weeks, where there are some, keep the weekdays.

    prices, borrowed, estimated = {}, set(), set()
    for slot in range(first, end):
        start = slot * HOUR
        if not opens <= start < series.intervals[-1].end:
            local = datetime.fromtimestamp(start, zone)
            day = first_day + timedelta((local.date() - first_day).days % cycle)
            then = datetime.combine(day, local.time(), own_zone)
            # A file that begins after midnight has that night's hours at its other end.
            start = int((then + timedelta(cycle * (then.timestamp() < opens))).timestamp())
            borrowed.add(slot)
        if (price := series.mean(start, start + HOUR)) is None:
            price = series.estimate(start, start + HOUR, own_zone) or 0
            estimated.add(slot)
        prices[slot] = price

    used = {
        s
        for each in sessions
        for s in range(each.plugged_at // HOUR, min(end, each.left_at // HOUR + 1))
    }
    notes = []
    if borrowed & used:
        since = show_time(opens, own_zone, "%d %b %Y")
        notes.append(
            f"The price file covers {1 - len(borrowed & used) / len(used):.0%} of the log's hours. "
            f"For the rest, its {cycle} days from {since} are repeated, by local time of day."
        )
    if estimated & used:
        notes.append(
            f"{len(estimated & used):,} hours fall in gaps in the prices, and are estimated."
        )
    return prices, notes


def typical_price(prices: dict[int, int]) -> float:
    return max(fmean(map(abs, prices.values())), MILLION / 100)


def compare(sessions: Sequence[LoggedSession], setting: Setting, mechanism: str) -> list[Totals]:
    return [
        _totals("Charging at once", [at_once(each, setting) for each in sessions], setting),
        _totals("Own cheapest hours", [own_cheapest_hours(s, setting) for s in sessions], setting),
        _totals("Fairplug", fairplug(sessions, setting, mechanism), setting),
    ]


def _totals(name: str, charges: Sequence[Charge], setting: Setting) -> Totals:
    load = loads(charges)
    cost = sum(setting.cost(slot, wh) for slot, wh in load.items())
    bills = sum(each.bill for each in charges)
    return Totals(name, load.total() / 1000, cost / MILLION, bills / MILLION, load)
