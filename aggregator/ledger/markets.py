"""A market's state in the ledger. All that one step changed is committed together."""

import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import msgspec
import numpy as np
import structlog
from sqlalchemy import Connection, Engine, Row, Table, select

from aggregator.ledger import schema
from aggregator.ledger.corrections import corrections_of
from aggregator.ledger.dividends import latest_month_sums
from aggregator.ledger.step import StepWriter
from aggregator.market.changes import Changes, Key, MarketState
from aggregator.market.gate import REPORT_REACH_DAYS
from aggregator.market.limit.account import Record
from aggregator.market.session import Bid, MarketSession, Phase, report_name
from aggregator.mechanism import CostCurve, Ratchet, Report, Reports
from protocol.messages import Bill, Correction
from protocol.parsing import InputError
from protocol.terms import Terms

T = TypeVar("T")

log = structlog.get_logger()


@dataclass(frozen=True)
class MarketLedger:
    engine: Engine
    market: str
    terms: Terms
    prove_lease: Callable[[Connection], None] = lambda _: None

    def require_same_terms(self) -> None:
        markets, terms = schema.markets.c, self.terms
        query = select(markets.currency, markets.slot_seconds, markets.unit_wh).filter_by(
            market=self.market
        )
        with self.engine.begin() as db:
            for currency, slot_seconds, unit_wh in db.execute(query):
                self._require_same("currency", currency, terms.currency)
                self._require_same("slot_minutes", slot_seconds // 60, terms.slot_seconds // 60)
                self._require_same("unit_kwh", unit_wh / 1000, terms.unit_wh / 1000)

    def load(self) -> MarketState | None:
        markets, slots, sessions = schema.markets.c, schema.slots.c, schema.sessions.c
        with self.engine.begin() as db:
            row = db.execute(select(*markets).where(markets.market == self.market)).one_or_none()
            if row is None:
                return None
            rates = dict(msgspec.json.decode(row.households))
            prices = np.frombuffer(zlib.decompress(row.prices), "<i8").astype(np.int64)
            since = row.next_slot - REPORT_REACH_DAYS * self.terms.slots_per_day
            costs = select(slots.slot, slots.costs).where(
                slots.market == self.market, slots.slot >= since
            )
            states = select(*sessions).where(
                sessions.market == self.market, sessions.retired_at.is_(None)
            )
            return MarketState(
                Ratchet(
                    row.first_slot, row.next_slot, rates, prices.reshape(sum(rates.values()), -1)
                ),
                {slot: _curve(text) for slot, text in db.execute(costs)},
                list(_readable(db.execute(states.order_by(sessions.charger, sessions.session)))),
                self._history(db, since),
                self._shares(db),
                latest_month_sums(db, self.market),
            )

    def _shares(self, db: Connection) -> dict[str, Record]:
        rows = db.execute(select(schema.shares).filter_by(market=self.market))
        stored = (row for row in rows if row.record != "null")
        return {row.charger: msgspec.json.decode(row.record, type=Record) for row in stored}

    def _history(self, db: Connection, since_slot: int) -> list[Report]:
        """The last version of each recent report."""
        reports, latest = schema.reports.c, Reports()
        query = select(*reports).where(
            reports.market == self.market, reports.from_slot >= since_slot
        )
        for row in db.execute(query.order_by(reports.from_slot)).mappings():
            latest.put(*stored_report(row))
        return list(latest)

    def costs(self, wanted: Collection[int]) -> dict[int, CostCurve]:
        """Of those of the slots that have been cleared."""
        slots = schema.slots.c
        query = select(slots.slot, slots.costs).filter_by(market=self.market)
        with self.engine.begin() as db:
            rows = db.execute(query.where(slots.slot.in_(wanted)))
            return {slot: _curve(text) for slot, text in rows}

    def sessions(self, wanted: Collection[Key]) -> dict[Key, MarketSession]:
        """Those of them that have ever been stored."""
        with self.engine.begin() as db:
            rows = (row for _, row in self._rows(db, schema.sessions, wanted))
            found = {(each.charger, each.id): each for each in _readable(rows)}
            billed = self._rows(db, schema.bills, set(wanted) - found.keys())
            return found | {key: _session_of_bill(row) for key, row in billed}

    def _rows(
        self, db: Connection, table: Table, wanted: Collection[Key]
    ) -> Iterator[tuple[Key, Row[Any]]]:
        # Two short lists use the index on either database, and one list of pairs does not.
        for keys in _batches(wanted, 50):
            chargers, names = zip(*keys, strict=True)
            query = select(table).where(table.c.charger.in_(chargers), table.c.session.in_(names))
            for row in db.execute(query.filter_by(market=self.market)):
                if (key := (row.charger, row.session)) in keys:
                    yield key, row

    def corrections(self, chargers: Collection[str]) -> dict[str, list[Correction]]:
        """Oldest first, for those of them that have any."""
        found = {}
        with self.engine.begin() as db:
            for names in _batches(chargers, 500):
                found.update(corrections_of(db, self.market, names))
        return {charger: entries for (_, charger), entries in found.items()}

    def save(self, changes: Changes) -> None:
        of_sessions = changes.sessions or changes.retired or changes.orders
        if of_sessions or changes.ratchet or changes.shares or changes.peaks:
            with self.engine.begin() as db:
                self.prove_lease(db)
                StepWriter(db, self.market, self.terms).write(changes)

    def _require_same(self, setting: str, stored: object, wanted: object) -> None:
        if stored != wanted:
            raise InputError(
                f"market {self.market}: {setting} is {wanted}, but its ledger counts in {stored}. "
                "Change it back, or start a market under a new name."
            )


def _batches(items: Iterable[T], size: int) -> Iterator[list[T]]:
    listed = list(items)
    return (listed[start : start + size] for start in range(0, len(listed), size))


def _session_of_bill(row: Row[Any]) -> MarketSession:
    """Its working state has been dropped, but it must not be opened and billed again."""
    bill = msgspec.json.decode(row.bill, type=Bill)
    return MarketSession(
        charger=row.charger,
        id=row.session,
        household=row.household,
        terms=bill.terms,
        phase=Phase.CHECKED,
        seq=0,
        metering=bill.metering,
        bill=bill,
        differences=tuple(msgspec.json.decode(row.differences or "[]") or ()),
    )


def stored_report(row: Mapping[Any, Any]) -> tuple[str, Report | None]:
    """From a row of the reports table, with its name."""
    name = report_name(row["charger"], row["session"])
    return name, msgspec.json.decode(row["bid"], type=Bid).report(name, row["household"])


def _readable(rows: Iterable[Row[Any]]) -> Iterator[MarketSession]:
    """A damaged one is left out. Its charger's next update says all that a bill needs."""
    for row in rows:
        try:
            yield msgspec.json.decode(row.state, type=MarketSession)
        except msgspec.DecodeError as error:
            name = report_name(row.charger, row.session)
            log.error("a stored session cannot be read", session=name, cause=str(error))


def _curve(text: str) -> CostCurve:
    return msgspec.json.decode(text, type=CostCurve)
