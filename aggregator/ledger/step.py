"""Writing what one step of a market changed, table by table, within the caller's transaction."""

import zlib
from collections import Counter
from dataclasses import asdict, dataclass

from sqlalchemy import Connection, bindparam, delete, func, insert, update

from aggregator.ledger import schema
from aggregator.ledger.archive import KEEP_DAYS, archive_before
from aggregator.ledger.corrections import add_correction
from aggregator.ledger.dividends import add_dividends
from aggregator.ledger.rows import replace_rows, to_json
from aggregator.market.changes import Changes
from aggregator.market.gate import ClearedSlot
from aggregator.market.limit.account import Record
from aggregator.market.session import Bid, MarketSession, Phase
from aggregator.mechanism import Ratchet
from protocol.billing import energy_by_slot
from protocol.terms import Terms

Row = dict[str, object]

_NEVER = 2**62


@dataclass(frozen=True)
class StepWriter:
    """Slots and bills are plain inserts, since clearing or billing twice must fail."""

    db: Connection
    market: str
    terms: Terms

    def write(self, changes: Changes) -> None:
        if changes.ratchet is not None:
            self._ratchet(changes.ratchet)
        self._sessions(changes)
        self._reports(changes.bids)
        for slot in changes.cleared:
            self._slot(slot)
        if changes.dividends:
            add_dividends(self.db, self.market, changes.dividends)
        for charger, correction in changes.corrections:
            add_correction(self.db, self.market, charger, correction)
        for order in changes.orders:
            done = {"market": self.market, "charger": order.charger, "session": order.session}
            self.db.execute(delete(schema.orders).filter_by(**done))
        if changes.billed:
            self.db.execute(insert(schema.bills), list(map(self._bill_row, changes.billed)))
            self._billed_energy(changes.billed)
        if changes.checked:
            self._verdicts(changes.checked)
        if changes.shares:
            self._shares(changes.shares)
        for number, watts in changes.peaks.items():
            query = update(schema.slots).filter_by(market=self.market, slot=number)
            higher = func.coalesce(schema.slots.c.peak_watts, -1) < watts
            self.db.execute(query.where(higher).values(peak_watts=watts))

    def _shares(self, records: dict[str, Record | None]) -> None:
        rows = [
            {"market": self.market, "charger": name, "record": to_json(record)}
            for name, record in records.items()
        ]
        replace_rows(self.db, schema.shares, rows)

    def _ratchet(self, ratchet: Ratchet) -> None:
        row = {
            "market": self.market,
            "currency": self.terms.currency,
            "slot_seconds": self.terms.slot_seconds,
            "unit_wh": self.terms.unit_wh,
            "first_slot": ratchet.first_slot,
            "next_slot": ratchet.next_slot,
            "households": to_json(list(ratchet.rates.items())),
            "prices": zlib.compress(ratchet.prices.astype("<i8").tobytes(), 1),
        }
        replace_rows(self.db, schema.markets, [row])

    def _sessions(self, changes: Changes) -> None:
        def row(session: MarketSession, retired_at: int | None) -> Row:
            return self._key(session) | {"retired_at": retired_at, "state": to_json(session)}

        rows = [row(each, None) for each in changes.sessions.values()]
        # A bill made without its charger's last word may need correcting, however late that comes.
        rows += [
            row(each, changes.cleared[-1].slot if each.phase is Phase.CHECKED else _NEVER)
            for each in changes.retired.values()
        ]
        replace_rows(self.db, schema.sessions, rows)

    def _reports(self, bids: list[tuple[MarketSession, Bid]]) -> None:
        rows = [
            self._key(session)
            | {"from_slot": bid.from_slot, "household": session.household, "bid": to_json(bid)}
            for session, bid in bids
        ]
        replace_rows(self.db, schema.reports, rows)

    def _slot(self, cleared: ClearedSlot) -> None:
        key = {"market": self.market, "slot": cleared.slot}
        outcome = {
            "costs": to_json(asdict(cleared.costs)),
            "missed": cleared.missed,
            "units": cleared.units,
            "billed_wh": 0,
            "curtailed_cars": cleared.curtailed_cars,
        }
        self.db.execute(insert(schema.slots), key | outcome)
        self.db.execute(insert(schema.gates), key | {"inputs": to_json(cleared.inputs)})
        if cleared.slot % (day := self.terms.slots_per_day) == 0:
            archive_before(self.db, self.market, cleared.slot - KEEP_DAYS * day)

    def _bill_row(self, session: MarketSession) -> Row:
        bill = session.bill
        assert bill is not None
        return self._key(session) | {
            "household": session.household,
            "left_at": bill.metering.left_at,
            "wh": bill.billed_wh,
            "curtailed_wh": bill.curtailed_wh,
            "total": bill.total,
            "bill": to_json(bill),
        }

    def _billed_energy(self, billed: list[MarketSession]) -> None:
        energy: Counter[int] = Counter()
        for session in billed:
            for part in energy_by_slot(self.terms, session.metering):
                energy.update(part)
        query = update(schema.slots).filter_by(market=self.market, slot=bindparam("at"))
        query = query.values(billed_wh=schema.slots.c.billed_wh + bindparam("wh"))
        if rows := [{"at": slot, "wh": wh} for slot, wh in energy.items()]:
            self.db.execute(query, rows)

    def _verdicts(self, checked: list[MarketSession]) -> None:
        query = update(schema.bills).filter_by(
            market=self.market, charger=bindparam("whose"), session=bindparam("which")
        )
        rows = [
            {"whose": each.charger, "which": each.id, "differences": to_json(each.doubts)}
            for each in checked
        ]
        self.db.execute(query, rows)

    def _key(self, session: MarketSession) -> Row:
        return {"market": self.market, "charger": session.charger, "session": session.id}
