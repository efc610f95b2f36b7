"""A market's state in the ledger. All that one step changed is committed together."""

import zlib
from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass

import msgspec
import numpy as np
from sqlalchemy import (
    ColumnElement,
    Connection,
    Engine,
    Table,
    bindparam,
    delete,
    exists,
    insert,
    select,
    update,
)

from aggregator.ledger import schema
from aggregator.ledger.archive import KEEP_DAYS, archive_before
from aggregator.ledger.rows import replace_rows, to_json
from aggregator.market.market import Changes, MarketState
from aggregator.market.session import Bid, Session
from aggregator.mechanism import FORECAST_DAYS, CostCurve, Ratchet, Report
from protocol.billing import energy_by_slot
from protocol.messages import Bill
from protocol.parsing import InputError
from protocol.terms import Terms

Row = dict[str, object]

_NEVER = 2**62


def _one_session(table: Table) -> list[ColumnElement[bool]]:
    return [table.c[key] == bindparam(f"the_{key}") for key in ("market", "charger", "session")]


# Built once, and one round trip, as every plug-in asks it.
_IS_KNOWN = select(
    exists().where(*_one_session(schema.sessions)) | exists().where(*_one_session(schema.bills))
)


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
            costs = select(slots.slot, slots.costs).where(
                slots.market == self.market, slots.slot >= row.first_slot
            )
            states = select(sessions.state).where(
                sessions.market == self.market, sessions.retired_at.is_(None)
            )
            return MarketState(
                Ratchet(
                    row.first_slot, row.next_slot, rates, prices.reshape(sum(rates.values()), -1)
                ),
                {slot: _curve(text) for slot, text in db.execute(costs)},
                [
                    _session(text)
                    for text in db.scalars(states.order_by(sessions.charger, sessions.session))
                ],
                self._history(db, row.next_slot - FORECAST_DAYS * self.terms.slots_per_day),
            )

    def _history(self, db: Connection, since_slot: int) -> list[Report]:
        """The last version of each recent report. The market drops those that it holds anyway."""
        reports = schema.reports.c
        query = select(*reports).where(
            reports.market == self.market, reports.from_slot >= since_slot
        )
        latest = {
            (row.charger, row.session): row for row in db.execute(query.order_by(reports.from_slot))
        }
        return [
            bid.report(row.charger, row.session, row.household)
            for row in latest.values()
            if (bid := msgspec.json.decode(row.bid, type=Bid)).first_slot <= bid.last_slot
        ]

    def session(self, charger: str, name: str) -> Session | None:
        wanted = self._naming(charger, name)
        with self.engine.connect() as db:
            if self.engine.name == "postgresql":
                db.execution_options(isolation_level="AUTOCOMMIT")
            if not db.scalar(_IS_KNOWN, wanted):
                return None
            state = select(schema.sessions.c.state).where(*_one_session(schema.sessions))
            if (text := db.scalar(state, wanted)) is not None:
                return _session(text)
            row = db.execute(select(schema.bills).where(*_one_session(schema.bills)), wanted).one()
        # Its working state has been dropped, but it must not be opened and billed again.
        bill = msgspec.json.decode(row.bill, type=Bill)
        return Session(
            charger=charger,
            id=name,
            household=row.household,
            terms=bill.terms,
            seq=0,
            metering=bill.metering,
            bill=bill,
            differences=tuple(msgspec.json.decode(row.differences) or ()),
        )

    def save(self, changes: Changes) -> None:
        states: list[tuple[Session, int | None]] = [
            (each, None) for each in changes.sessions.values()
        ]
        # A bill made without its charger's last word may need correcting, however late that comes.
        states += [
            (each, changes.cleared[-1].slot if each.settled_wh is None else _NEVER)
            for each in changes.retired.values()
        ]
        if not (states or changes.ratchet or changes.orders):
            return
        with self.engine.begin() as db:
            self.prove_lease(db)
            if changes.ratchet is not None:
                replace_rows(db, schema.markets, [self._market_row(changes.ratchet)])
            replace_rows(
                db,
                schema.sessions,
                [
                    self._key(each) | {"retired_at": done, "state": to_json(each)}
                    for each, done in states
                ],
            )
            replace_rows(
                db,
                schema.reports,
                [
                    self._key(each)
                    | {"from_slot": bid.from_slot, "household": each.household, "bid": to_json(bid)}
                    for each, bid in changes.bids
                ],
            )
            # Plain inserts: clearing a slot twice, or billing a session twice, must fail.
            for slot in changes.cleared:
                row = {
                    "slot": slot.slot,
                    "missed": slot.missed,
                    "units": slot.units,
                    "curtailed_cars": slot.curtailed_cars,
                }
                costs = to_json(asdict(slot.costs))
                db.execute(
                    insert(schema.slots).values(market=self.market, costs=costs, billed_wh=0, **row)
                )
                inputs = to_json(slot.inputs)
                db.execute(
                    insert(schema.gates).values(market=self.market, slot=slot.slot, inputs=inputs)
                )
                if slot.slot % self.terms.slots_per_day == 0:
                    archive_before(
                        db, self.market, slot.slot - KEEP_DAYS * self.terms.slots_per_day
                    )
            for correction in changes.corrections:
                db.execute(
                    insert(schema.corrections).values(market=self.market, **correction._asdict())
                )
            for order in changes.orders:
                done = {"market": self.market, "charger": order.charger, "session": order.session}
                db.execute(delete(schema.orders).filter_by(**done))
            if changes.billed:
                db.execute(insert(schema.bills), [self._bill_row(each) for each in changes.billed])
                self._add_billed_energy(db, changes.billed)
            if changes.checked:
                db.execute(
                    update(schema.bills).where(*_one_session(schema.bills)),
                    [
                        self._naming(each.charger, each.id)
                        | {"differences": to_json(each.differences)}
                        for each in changes.checked
                    ],
                )

    def _naming(self, charger: str, session: str) -> Row:
        return {"the_market": self.market, "the_charger": charger, "the_session": session}

    def _require_same(self, setting: str, stored: object, wanted: object) -> None:
        if stored != wanted:
            raise InputError(
                f"market {self.market}: {setting} is {wanted}, but its ledger counts in {stored}. "
                "Change it back, or start a market under a new name."
            )

    def _key(self, session: Session) -> Row:
        return {"market": self.market, "charger": session.charger, "session": session.id}

    def _market_row(self, ratchet: Ratchet) -> Row:
        return {
            "market": self.market,
            "currency": self.terms.currency,
            "slot_seconds": self.terms.slot_seconds,
            "unit_wh": self.terms.unit_wh,
            "first_slot": ratchet.first_slot,
            "next_slot": ratchet.next_slot,
            "households": to_json(list(ratchet.rates.items())),
            "prices": zlib.compress(ratchet.prices.astype("<i8").tobytes(), 1),
        }

    def _bill_row(self, session: Session) -> Row:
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

    def _add_billed_energy(self, db: Connection, billed: list[Session]) -> None:
        energy: Counter[int] = Counter()
        for session in billed:
            for part in energy_by_slot(self.terms, session.metering):
                energy.update(part)
        slots = schema.slots.c
        query = update(schema.slots).where(
            slots.market == self.market, slots.slot == bindparam("at")
        )
        if rows := [{"at": slot, "wh": wh} for slot, wh in energy.items()]:
            db.execute(query.values(billed_wh=slots.billed_wh + bindparam("wh")), rows)


def _session(text: str) -> Session:
    return msgspec.json.decode(text, type=Session)


def _curve(text: str) -> CostCurve:
    return msgspec.json.decode(text, type=CostCurve)
