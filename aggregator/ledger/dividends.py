"""Dividends: one row for each slot that paid any, and one with the sums of each month.

A row holds every household's amount, in the order in which the `markets` table lists them.
"""

import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from sqlalchemy import Connection, Engine, func, insert, select

from aggregator.ledger import schema
from aggregator.ledger.rows import replace_rows
from aggregator.market.dividend import NOTHING, Earnings, SlotDividends, added
from aggregator.mechanism.types import Amounts


class MonthlyDividend(NamedTuple):
    month: str
    household: str
    amount: int


def add_dividends(db: Connection, market: str, earned: Sequence[SlotDividends]) -> None:
    def row(month: str, amounts: Amounts) -> dict[str, object]:
        packed = zlib.compress(amounts.astype("<i8").tobytes(), 1)
        return {"market": market, "month": month, "total": int(amounts.sum()), "amounts": packed}

    rows = [row(each.month, each.amounts) | {"slot": each.slot} for each in earned]
    db.execute(insert(schema.dividends), rows)
    sums = month_sums(db, market, min(each.month for each in earned))
    for each in earned:
        sums[each.month] = added(sums.get(each.month, NOTHING), each.amounts)
    replace_rows(db, schema.dividend_months, [row(*each) for each in sums.items()])


def unpacked(packed: bytes) -> Amounts:
    return np.frombuffer(zlib.decompress(packed), "<i8").astype(np.int64)


def month_sums(db: Connection, market: str, first: str = "") -> dict[str, Amounts]:
    months = schema.dividend_months.c
    query = select(months.month, months.amounts).filter_by(market=market)
    return {month: unpacked(each) for month, each in db.execute(query.where(months.month >= first))}


def latest_month_sums(db: Connection, market: str) -> dict[str, Amounts]:
    months = schema.dividend_months.c
    query = select(months.month).filter_by(market=market).order_by(months.month.desc())
    latest = db.scalars(query.limit(Earnings.KEPT_MONTHS)).all()
    return month_sums(db, market, latest[-1]) if latest else {}


def household_names(db: Connection, market: str) -> list[str]:
    """In the order of a row's amounts. The outsider, who earns nothing, has an empty name."""
    listed = db.scalar(select(schema.markets.c.households).filter_by(market=market))
    return [name or "" for name, _ in msgspec.json.decode(listed or "[]")]


def monthly_dividends(
    engine: Engine, market: str, month: str | None = None
) -> Iterator[MonthlyDividend]:
    """By month, such as `2026-03` in the market's zone, then household. Zeros are left out."""
    months = schema.dividend_months.c
    query = select(months.month, months.amounts).filter_by(market=market).order_by(months.month)
    with engine.begin() as db:
        rows = db.execute(query.filter_by(month=month) if month else query).all()
        names = household_names(db, market)
    for label, packed in rows:
        amounts = sorted(zip(names, unpacked(packed).tolist(), strict=False))
        yield from (MonthlyDividend(label, name, amount) for name, amount in amounts if amount)


def dividends_by_household(engine: Engine, market: str, month: str | None = None) -> Counter[str]:
    """For one month, or for all time."""
    sums: Counter[str] = Counter()
    for each in monthly_dividends(engine, market, month):
        sums[each.household] += each.amount
    return sums


def dividends_since(engine: Engine, market: str, slot: int) -> int:
    """Of all households together."""
    slots = schema.dividends.c
    query = select(func.sum(slots.total)).where(slots.market == market, slots.slot >= slot)
    with engine.begin() as db:
        return int(db.scalar(query) or 0)
