"""Work every price, bill and dividend out again from the stored reports and costs."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import msgspec
from sqlalchemy import Engine, select

from aggregator.ledger import schema
from aggregator.ledger.archive import KEEP_DAYS, rows_since
from aggregator.ledger.markets import MarketLedger, stored_report
from aggregator.market.dividend import NOTHING, slot_dividends
from aggregator.market.gate import GateInputs, price_gate
from aggregator.market.prices import lone_prices, slot_prices
from aggregator.mechanism import MECHANISMS, CostCurve, Ratchet, Reports
from aggregator.mechanism.types import Amounts
from aggregator.verification.dividends import DividendCheck
from protocol.billing import draw_up
from protocol.messages import Bill
from protocol.money import to_decimal
from protocol.terms import Terms
from service.local_time import iso_utc

Row = dict[str, Any]


@dataclass
class Verifier:
    engine: Engine
    market: str
    terms: Terms
    since: int = 0
    bills: int = 0
    prices: int = 0
    dividends: int = 0

    def differences(self, progress: Callable[[float], None] = lambda share: None) -> Iterator[str]:
        """`progress` is told the share of the gates that has been replayed."""
        # A price depends on the gates of one horizon before it, and those on a week of reports.
        lead = KEEP_DAYS * self.terms.slots_per_day
        first = self.terms.slot_at(self.since) - lead
        bills, slots = schema.bills.c, schema.slots.c
        with self.engine.begin() as db:
            query = select(*bills).where(bills.market == self.market, bills.left_at >= self.since)
            issued = [dict(row) for row in db.execute(query.order_by(bills.left_at)).mappings()]
            gates = list(rows_since(db, schema.gates, self.market, first))
            reports = list(rows_since(db, schema.reports, self.market, first - lead))
            wanted = (slots.market == self.market, slots.slot >= first - lead)
            costs = dict(db.execute(select(slots.slot, slots.costs).where(*wanted)).all())
            paid = DividendCheck(db, self.market, self.terms, self.terms.slot_at(self.since))

        by_slot: defaultdict[int, list[tuple[Row, tuple[int, ...]]]] = defaultdict(list)
        for row in issued:
            try:
                bill = msgspec.json.decode(row["bill"], type=Bill)
            except msgspec.DecodeError as error:
                yield f"{_name(row)}: the bill cannot be read: {error}"
                continue
            self.bills += 1
            yield from (f"{_name(row)}: {each}" for each in _check_sums(row, bill))
            yield from (f"{_name(row)}: {each}" for each in self._check_costs(bill))
            for each in bill.prices:
                if each.slot not in bill.at_cost:
                    by_slot[each.slot].append((row, each.prices))
        try:
            for slot, ratchet, due in self._replay(gates, deque(reports), costs):
                progress((slot + 1 - gates[0]["slot"]) / len(gates))
                if slot >= self.terms.slot_at(self.since):
                    self.dividends += int((due > 0).sum())
                yield from paid.of_slot(slot, due)
                for row, billed in by_slot.pop(slot, ()):
                    yield from self._check_price(row, slot, billed, ratchet)
        except (KeyError, ValueError, msgspec.DecodeError) as error:
            yield f"the stored reports and costs cannot be replayed: {error!r}"
        yield from paid.of_the_rest()
        for slot in sorted(slot for slot in by_slot if slot >= first):
            start = iso_utc(self.terms.start_of(slot))
            yield f"{_name(by_slot[slot][0][0])}: no gate is stored for {start}"

    def _check_costs(self, bill: Bill) -> Iterator[str]:
        if bill.at_cost:
            stored = MarketLedger(self.engine, self.market, self.terms).costs(bill.at_cost)
            for each in (each for each in bill.prices if each.slot in bill.at_cost):
                cost = lone_prices(stored[each.slot]) if each.slot in stored else ()
                if cost[: len(each.prices)] != each.prices:
                    start = iso_utc(self.terms.start_of(each.slot))
                    yield f"the price of {start} is not that slot's stored cost"

    def _check_price(
        self, row: Row, slot: int, billed: tuple[int, ...], ratchet: Ratchet
    ) -> Iterator[str]:
        self.prices += 1
        household = row["household"] if row["household"] in ratchet.rates else None
        rate = min(len(billed), ratchet.rates[household]) or 1
        found = slot_prices(ratchet, household, range(slot, slot + 1), rate)[slot]
        if found[: len(billed)] != billed[: len(found)]:
            was, should = (
                ", ".join(f"{to_decimal(p):f}" for p in each) for each in (billed, found)
            )
            start = iso_utc(self.terms.start_of(slot))
            yield f"{_name(row)}: the price of {start} is {was}, but the reports make it {should}"

    def _replay(
        self, gates: list[Row], reports: deque[Row], stored: dict[int, str]
    ) -> Iterator[tuple[int, Ratchet, Amounts]]:
        """Each slot, with its prices and its dividends."""
        past = {slot: msgspec.json.decode(text, type=CostCurve) for slot, text in stored.items()}
        known = Reports()
        departed: tuple[str, ...] = ()
        ratchet, day = None, self.terms.slots_per_day
        for row in gates:
            slot = row["slot"]
            inputs = msgspec.json.decode(row["inputs"], type=GateInputs)
            if ratchet is None and inputs.households is None:
                continue
            ratchet = ratchet or Ratchet(slot, slot)
            if slot != ratchet.next_slot:
                raise KeyError(f"the gate of slot {ratchet.next_slot}")
            ratchet.enrol(dict(inputs.households or ()))
            while reports and reports[0]["from_slot"] <= slot:
                known.put(*stored_report(reports.popleft()))
            mechanism = replace(MECHANISMS[inputs.mechanism], alpha=inputs.alpha)
            price_gate(mechanism, ratchet, known, past, inputs, day)
            departed = departed if inputs.households is None else inputs.departed
            pays = inputs.dividend_percent
            due = slot_dividends(ratchet, past[slot], inputs, departed) if pays else NOTHING
            yield slot, ratchet, due
            ratchet.forget_before(slot)


def _check_sums(row: Row, bill: Bill) -> Iterator[str]:
    if bill.metering.left_at is None:
        yield "the bill has no leaving time"
        return
    prices = {each.slot: each.prices for each in bill.prices}
    window = bill.first_slot, bill.last_slot
    again = draw_up(bill.session, bill.terms, bill.metering, *window, prices, bill.shared)
    if (again.units, again.outside) != (bill.units, bill.outside):
        yield "its lines do not follow from its readings and prices"
    for total in {bill.total, row["total"]} - {again.total}:
        yield f"its total is {to_decimal(total):f}, but should be {to_decimal(again.total):f}"
    if (row["wh"], row["left_at"]) != (again.billed_wh, bill.metering.left_at):
        yield "its row in the ledger does not match the bill"


def _name(row: Row) -> str:
    return f"{row['charger']}, session {row['session']}"
