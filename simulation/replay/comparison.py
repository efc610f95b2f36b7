"""The replay's figures: prices lined up with the log, and the totals of each way to charge."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from statistics import fmean

from aggregator.costs.series import DAY, PriceSeries
from protocol.money import MILLION
from protocol.parsing import InputError
from service.local_time import show_time
from simulation.replay.optimum import optimum, smallest_feeder_kw
from simulation.replay.play import play
from simulation.replay.session_log import LoggedSession
from simulation.replay.strategies import at_once, own_cheapest
from simulation.replay.street import (
    HOUR,
    LONGEST_STAY,
    QUARTER,
    Advance,
    Loads,
    Setting,
    street_load,
    unwatched,
)

LONGEST_LOG_DAYS = 3660
NOTICED_WH = 100
"""A stay that misses less than this is not counted as left short."""


@dataclass(frozen=True)
class Totals:
    """Money is in the currency unit."""

    name: str
    kwh: float
    short_kwh: float
    cost: float
    bills: float
    dividends: float
    load: dict[int, float]
    """The street's watt-hours, by quarter hour."""
    short: dict[LoggedSession, float]
    """The stays that are left short, with the kWh that each misses."""

    @property
    def peak_kw(self) -> float:
        """The mean of the busiest quarter hour."""
        return max(self.load.values(), default=0) * HOUR / QUARTER / 1000

    @property
    def cost_of_100_kwh(self) -> float:
        return 100 * self.cost / self.kwh if self.kwh else 0

    @property
    def margin(self) -> float:
        return self.bills - self.cost

    @property
    def paid(self) -> float:
        return self.bills - self.dividends

    @property
    def figures(self) -> dict[str, float]:
        keys = ("kwh", "short_kwh", "cost", "bills", "dividends", "peak_kw")
        return {key: round(getattr(self, key), 4) for key in keys}


@dataclass(frozen=True)
class Comparison:
    stays: Sequence[LoggedSession]
    setting: Setting
    rows: dict[str, Totals]
    loads: Loads
    """Fairplug's."""
    smallest_feeder_kw: float


def slot_seconds(series: PriceSeries) -> int:
    """The longest slot within which the price never moves, or else the shortest."""
    pairs = zip(series.intervals, series.intervals[1:], strict=False)
    moves = [new.start for old, new in pairs if new.price != old.price]
    fitting = (each for each in (HOUR, HOUR // 2) if not any(move % each for move in moves))
    return next(fitting, QUARTER)


def slot_prices(
    series: PriceSeries, sessions: Sequence[LoggedSession], zone: tzinfo, seconds: int
) -> tuple[dict[int, int], list[str]]:
    """A price for every slot of the log, and notes on those that the file does not have."""
    first = min(each.plugged_at for each in sessions) // seconds
    end = (max(each.plugged_at for each in sessions) + LONGEST_STAY + 2 * HOUR) // seconds
    if (end - first) * seconds > DAY * LONGEST_LOG_DAYS:
        raise InputError("the sessions span more than ten years: is a date mistyped?")
    opens, own_zone = series.intervals[0].start, series.zone or zone
    first_day = datetime.fromtimestamp(opens, own_zone).date()
    days = max(1, round((series.intervals[-1].end - opens) / DAY))
    cycle = days // 7 * 7 or days  # Whole weeks, where there are some, keep the weekdays.

    prices, borrowed, estimated = {}, set(), set()
    for slot in range(first, end):
        start = slot * seconds
        if not opens <= start < series.intervals[-1].end:
            local = datetime.fromtimestamp(start, zone)
            day = first_day + timedelta((local.date() - first_day).days % cycle)
            then = datetime.combine(day, local.time(), own_zone)
            # A file that begins after midnight has that night's hours at its other end.
            start = int((then + timedelta(cycle if then.timestamp() < opens else 0)).timestamp())
            borrowed.add(slot)
        if (price := series.mean(start, start + seconds)) is None:
            price = series.estimate(start, start + seconds, own_zone) or 0
            estimated.add(slot)
        prices[slot] = price

    used = {
        s
        for each in sessions
        for s in range(each.plugged_at // seconds, min(end, each.left_at // seconds + 1))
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
            f"{len(estimated & used) * seconds / HOUR:,g} hours fall in gaps in the prices,"
            " and are estimated."
        )
    return prices, notes


def typical_price(prices: dict[int, int]) -> float:
    return max(fmean(map(abs, prices.values())), MILLION / 100)


def compare(
    stays: Sequence[LoggedSession],
    setting: Setting,
    watch: Callable[[str], Advance] = lambda job: unwatched,
) -> Comparison:
    """`stays` are as `stays_of` gives them."""
    best = optimum(stays, setting, watch("Optimum"))
    feeder_kw = smallest_feeder_kw(stays, setting, watch("Smallest feeder"))
    rows = {
        "at_once": totals("Charging at once", at_once(stays, setting), stays, setting),
        "own_cheapest": totals("Own cheapest hours", own_cheapest(stays, setting), stays, setting),
        "optimum": totals("Optimum", best, stays, setting),
    }
    loads, bills, dividends = play(stays, setting, watch("Fairplug"))
    rows["fairplug"] = totals("Fairplug", loads, stays, setting, bills, dividends)
    return Comparison(stays, setting, rows, loads, feeder_kw)


def totals(
    name: str,
    loads: Loads,
    stays: Sequence[LoggedSession],
    setting: Setting,
    bills: int | None = None,
    dividends: int = 0,
) -> Totals:
    """With no market to bill them, drivers share the cost."""
    load = street_load(loads)
    cost = sum(setting.cost(quarter, wh) for quarter, wh in load.items())
    missing = {stay: max(0, stay.wh - sum(loads[stay.line].values())) for stay in stays}
    return Totals(
        name=name,
        kwh=sum(load.values()) / 1000,
        short_kwh=sum(missing.values()) / 1000,
        cost=cost / MILLION,
        bills=(cost if bills is None else bills) / MILLION,
        dividends=dividends / MILLION,
        load=load,
        short={stay: wh / 1000 for stay, wh in missing.items() if wh >= NOTICED_WH},
    )
