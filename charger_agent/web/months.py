"""Bills and dividends, month by month."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import tzinfo

from charger_agent.wording import month_name
from protocol.at_once import saving_by_waiting
from protocol.billing import Statement
from protocol.messages import Dividend
from service.local_time import show_time


@dataclass(frozen=True)
class Totals:
    due: int
    wh: int
    saving: int | None
    """Against charging at once. None if no bill can be compared."""
    left_out: int
    """How many bills cannot."""


@dataclass(frozen=True)
class Month:
    name: str
    running: bool
    statements: Sequence[Statement]
    totals: Totals
    dividend: int | None


def totals(statements: Sequence[Statement]) -> Totals:
    savings = [saving_by_waiting(each) for each in statements if each.wh > 0]
    known = [each for each in savings if each is not None]
    due, wh = sum(each.due for each in statements), sum(each.wh for each in statements)
    return Totals(due, wh, sum(known) if known else None, len(savings) - len(known))


def months(
    statements: Iterable[Statement], dividends: Iterable[Dividend], zone: tzinfo, now: float
) -> list[Month]:
    """The latest first. A bill belongs to the month in which the car left."""
    billed: dict[str, list[Statement]] = defaultdict(list)
    for each in statements:
        billed[_month(each.bill.metering.left_at or 0, zone)].append(each)
    earned, current = {each.month: each.amount for each in dividends}, _month(now, zone)
    return [
        Month(month_name(key), key >= current, billed[key], totals(billed[key]), earned.get(key))
        for key in sorted({*billed, *earned}, reverse=True)
    ]


def month_of(
    statement: Statement, dividends: Iterable[Dividend], zone: tzinfo, now: float
) -> Month:
    return next(each for each in months([statement], dividends, zone, now) if each.statements)


def _month(moment: float, zone: tzinfo) -> str:
    return show_time(moment, zone, "%Y-%m")
