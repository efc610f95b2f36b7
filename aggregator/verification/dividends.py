"""The dividends' part of `verify`."""

import zlib
from collections.abc import Iterator

import numpy as np
from sqlalchemy import Connection, select

from aggregator.ledger import schema
from aggregator.ledger.dividends import household_names, unpacked
from aggregator.market.dividend import NOTHING, added
from aggregator.mechanism.types import Amounts
from protocol.money import to_decimal
from protocol.terms import Terms
from service.local_time import iso_utc

MAX_NAMED = 5
"""Households, for one slot or month."""


class DividendCheck:
    """Holds the stored dividends of every month that has any from `first_slot` on."""

    def __init__(self, db: Connection, market: str, terms: Terms, first_slot: int) -> None:
        self._terms, self._first_slot = terms, first_slot
        slots, months = schema.dividends.c, schema.dividend_months.c
        earlier = select(slots.month).filter_by(market=market).where(slots.slot < first_slot)
        first_month = db.scalar(earlier.order_by(slots.slot.desc()).limit(1)) or ""
        query = select(*slots).where(slots.market == market, slots.month >= first_month)
        self._slots = {row.slot: row for row in db.execute(query.order_by(slots.slot))}
        query = select(*months).where(months.market == market, months.month >= first_month)
        self._months = {row.month: row for row in db.execute(query)}
        self._names = household_names(db, market)
        self._unchecked = {slot for slot in self._slots if slot >= first_slot}

    def of_slot(self, slot: int, due: Amounts) -> Iterator[str]:
        if slot >= self._first_slot:
            self._unchecked.discard(slot)
            row = self._slots.get(slot)
            stored = (row.amounts, row.total) if row else None
            yield from self._compare(self._start(slot), stored, due, "the reports")

    def of_the_rest(self) -> Iterator[str]:
        """After every gate: dividends that none accounts for, and the sums of the months."""
        if self._unchecked:
            yield f"no gate accounts for the dividends of {self._start(min(self._unchecked))}"
        sums = dict.fromkeys(self._months, NOTHING)
        for row in self._slots.values():
            sums[row.month] = added(sums.get(row.month, NOTHING), _readable(row.amounts))
        for month, due in sorted(sums.items()):
            found = self._months.get(month)
            stored = (found.amounts, found.total) if found else None
            yield from self._compare(month, stored, due, "its slots")

    def _compare(
        self, period: str, stored: tuple[bytes, int] | None, due: Amounts, source: str
    ) -> Iterator[str]:
        paid, total = (_readable(stored[0]), stored[1]) if stored else (NOTHING, 0)
        excess = added(paid, -due)
        wrong, due = np.flatnonzero(excess).tolist(), added(due, np.zeros_like(paid))
        for place in wrong[:MAX_NAMED]:
            name = self._names[place] if 0 < place < len(self._names) else "nobody"
            was, should = (to_decimal(int(due[place] + more)) for more in (excess[place], 0))
            yield f"{name}: the dividend of {period} is {was:f}, but {source} make it {should:f}"
        if len(wrong) > MAX_NAMED:
            yield f"{len(wrong) - MAX_NAMED} more dividends of {period} are wrong"
        if total != paid.sum():
            yield f"the dividends of {period} do not add up to their stored total"

    def _start(self, slot: int) -> str:
        return iso_utc(self._terms.start_of(slot))


def _readable(packed: bytes) -> Amounts:
    """A damaged row pays nobody, and so is named as wrong."""
    try:
        return unpacked(packed)
    except (zlib.error, ValueError):
        return NOTHING
