"""What came of a story, as JSON and drawn for a terminal."""

import math
from collections.abc import Iterator, Sequence

from rich.console import RenderableType
from rich.text import Text

from aggregator.ledger.bills import IssuedBill
from protocol.billing import is_empty
from protocol.money import show, to_decimal
from service.bill_view import remarks
from service.terminal import kwh, table
from simulation.story.player import Check, HomeResult
from simulation.world import HOUR, MONDAY
from simulation.world.trace import PowerTrace

MAX_COLUMNS = 64
ROWS = 3
_BARS = " ▁▂▃▄▅▆▇█"
_COLUMN_MINUTES = (1, 5, 15, 30, 60, 120, 180, 360, 720, 1440)
_LABEL_COLUMNS = 8


def story_line(results: dict[str, HomeResult]) -> dict[str, object]:
    homes = {
        name: {
            "power": _from_hour_zero(home.power),
            "billed_kwh": sum(each.wh for each in home.bills) / 1000,
            "billed": to_decimal(home.billed),
            "disputed": sum(each.differences != () for each in home.bills),
        }
        | _house_power(home.house_power)
        | _notifications(home)
        for name, home in results.items()
    }
    return {"homes": homes}


def story_view(
    results: dict[str, HomeResult], checks: Sequence[Check], hours: float
) -> Iterator[RenderableType]:
    for name, home in results.items():
        yield Text(f"{name}: {home.kwh:.3f} kWh", "bold")
        yield from _chart(home.power, hours)
        headings = (">From hour", ">To hour", ">kWh", ">Total", "Check")
        bills = [each for each in home.bills if each.due or not is_empty(each.bill)]
        yield table(headings, map(_bill_row, bills)) if bills else "No bills.\n"
        if told := home.notifications:
            rows = ((f"{(n.at - MONDAY) / HOUR:.2f}", n.event, Text(n.text)) for n in told)
            yield table((">Hour", "Notification", "Text"), rows)
    if checks:
        yield table(("Home", "Expects", ">Lowest", ">Highest", ">Got", ""), map(_check_row, checks))
        yield f"{sum(each.holds for each in checks)} of {len(checks)} expectations hold."


def _notifications(home: HomeResult) -> dict[str, object]:
    if (told := home.notifications) is None:
        return {}
    return {
        "notifications": [{"at": n.at - MONDAY, "event": n.event, "text": n.text} for n in told]
    }


def _house_power(power: PowerTrace) -> dict[str, object]:
    loaded = any(watts for _, watts in power.changes)
    return {"house_power": _from_hour_zero(power)} if loaded else {}


def _from_hour_zero(power: PowerTrace) -> list[tuple[float, float]]:
    rounded = PowerTrace([(0, 0)])
    for at, watts in power.changes:
        rounded.note(_short(max(0, at - MONDAY)), _short(watts))
    return rounded.changes


def _short(number: float) -> float:
    rounded = round(number, 3)
    return int(rounded) if rounded == int(rounded) else rounded


def _chart(power: PowerTrace, hours: float) -> Iterator[str]:
    """Each column is the mean power of its stretch of time."""
    seconds = 60 * next(each for each in _COLUMN_MINUTES if 60 * hours <= each * MAX_COLUMNS)
    starts = range(MONDAY, MONDAY + math.ceil(hours * HOUR), seconds)
    peak = max(watts for _, watts in power.changes)
    if not peak:
        return
    means = [power.wh(start, start + seconds) * HOUR / seconds for start in starts]
    heights = [math.ceil(round(8 * ROWS * mean / peak, 6)) for mean in means]
    for row in reversed(range(ROWS)):
        label = f"{peak / 1000:.1f} kW" if row == ROWS - 1 else ""
        yield f"{label:>8} │" + "".join(_BARS[max(0, min(8, each - 8 * row))] for each in heights)
    marks = (f"{(start - MONDAY) / HOUR:.4g}" for start in starts[::_LABEL_COLUMNS])
    yield f"{'':8} └" + "─" * len(starts)
    yield f"{'hour':>8}  " + "".join(mark.ljust(_LABEL_COLUMNS) for mark in marks).rstrip()


def _bill_row(issued: IssuedBill) -> Sequence[object]:
    metering, currency = issued.bill.metering, issued.bill.terms.currency
    times = (metering.plugged_at, metering.left_at or metering.latest.at)
    return (
        *(f"{(each - MONDAY) / HOUR:.2f}" for each in times),
        kwh(issued.wh),
        f"{show(issued.due, currency)} {currency}",
        remarks(issued),
    )


def _check_row(check: Check) -> Sequence[object]:
    verdict = Text("holds", "green") if check.holds else Text("FAILS", "bold red")
    numbers = (f"{check.low:g}", f"{check.high:g}", f"{check.value:.3f}")
    return (check.home, check.key, *numbers, verdict)
