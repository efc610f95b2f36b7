"""One market: its gates, and what each message from a charger does.

Every gate that is due runs before a message is looked at. So a report counts from the first gate
after it was received, whatever the charger's clock says. The shell stores `take_changes()` before
it sends anything.
"""

import contextlib
import gc
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC

from msgspec.structs import replace

from aggregator import mechanism
from aggregator.market.gate import ClearedSlot, Gate, GateInputs, in_virtual_market
from aggregator.market.plans import quote, slot_prices
from aggregator.market.rules import CostSource, Enrolment, Rules
from aggregator.market.session import Bid, Session
from aggregator.market.settlement import (
    Settle,
    bill_for,
    closed,
    continued_to,
    impossible,
)
from aggregator.mechanism import FORECAST_DAYS, CostCurve, Ratchet, Supply
from protocol.messages import (
    Ack,
    Correction,
    Hello,
    Metering,
    Receipt,
    Refusal,
    Report,
    Up,
    Update,
    Verdict,
    Welcome,
)
from protocol.terms import Terms
from service.local_time import show_time

CLOCK_SKEW_SECONDS = 300
"""How far ahead of ours a charger's clock may be."""
MOST_SESSIONS = 100
"""For one charger, open or billed within the last day."""
LATEST_COMMAND = 0.25
"""Once this share of a slot has gone, new commands would only upset the plans under way."""

Key = tuple[str, str]
"""A charger and its name for a session."""


@dataclass
class MarketState:
    ratchet: Ratchet
    past_costs: dict[int, CostCurve] = field(default_factory=dict)
    sessions: Iterable[Session] = ()
    history: Iterable[mechanism.Report] = ()
    """The last week's reports of retired sessions, to forecast from."""


@dataclass
class Changes:
    sessions: dict[Key, Session] = field(default_factory=dict)
    bids: list[tuple[Session, Bid]] = field(default_factory=list)
    billed: list[Session] = field(default_factory=list)
    checked: list[Session] = field(default_factory=list)
    retired: dict[Key, Session] = field(default_factory=dict)
    """Settled, and out of the virtual market: no longer held in memory."""
    cleared: list[ClearedSlot] = field(default_factory=list)
    corrections: list[tuple[str, Correction]] = field(default_factory=list)
    orders: list[Settle] = field(default_factory=list)
    ratchet: Ratchet | None = None
    seconds: float = 0
    """How long they took to make and store, which the shell measures."""
    replies: list[tuple[str, Welcome | Receipt | Refusal]] = field(default_factory=list)


def opening_state(rules: Rules, now: float) -> MarketState:
    """A new market prices the running slot first, so that its first quote has prices."""
    slot = rules.terms.slot_at(now)
    return MarketState(Ratchet(slot, slot))


@contextlib.contextmanager
def _collector_paused() -> Iterator[None]:
    """A large gate makes millions of objects and no cycles. Looking for some stalls all threads."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class Market:
    def __init__(self, rules: Rules, costs: CostSource, state: MarketState) -> None:
        self._rules, self._costs = rules, costs
        self.ratchet, self._past_costs = state.ratchet, state.past_costs
        self._chargers: Mapping[str, Enrolment] = {}
        self._households: tuple[tuple[str | None, int], ...] = ()
        self._history = {report.id: report for report in state.history}
        self._sessions: dict[str, dict[str, Session]] = {}
        for session in state.sessions:
            self.recall(session)
        self._estimates: dict[int, int] = {}
        self._changes = Changes(ratchet=self.ratchet)

    @property
    def next_gate(self) -> int:
        return self._rules.terms.start_of(self.ratchet.next_slot) - self._rules.gate_seconds

    def enrol(self, chargers: Mapping[str, Enrolment]) -> None:
        """Set who may speak. A charger that no longer may is no longer planned for."""
        if chargers is self._chargers:
            return
        self._chargers = chargers
        rates: dict[str | None, int] = {}
        for each in chargers.values():
            rates[each.household] = max(each.rate, rates.get(each.household, 1))
        self.ratchet.enrol(rates)
        self._changes.ratchet = self.ratchet
        for session in self.sessions():
            if session.live and session.charger not in chargers:
                self._supersede(session)

    def settle(self, now: float, order: Settle) -> None:
        self.advance(now)
        self._changes.orders.append(order)
        if (session := self.find(order.charger, order.session)) and session.bill is None:
            self._settle(session, closed(session.metering, int(now), order.wh), "by the operator")

    def sessions(self) -> Iterator[Session]:
        return (session for named in self._sessions.values() for session in named.values())

    def find(self, charger: str, session: str) -> Session | None:
        return self._sessions.get(charger, {}).get(session)

    def just_retired(self, charger: str, session: str) -> Session | None:
        """Take back one whose retirement has not been stored yet."""
        return self._changes.retired.pop((charger, session), None)

    def recall(self, session: Session) -> None:
        """Hold a stored session, so that a late repeat of its messages cannot open it anew."""
        self._sessions.setdefault(session.charger, {})[session.id] = session
        self._history.pop(f"{session.charger}/{session.id}", None)

    def take_changes(self) -> Changes:
        changes, self._changes = self._changes, Changes()
        return changes

    def advance(self, now: float) -> None:
        """Run every gate that is due, in order."""
        while now >= self.next_gate:
            with _collector_paused():
                self._gate(now)

    def receive(self, now: float, charger: str, message: Up) -> None:
        self.advance(now)
        if charger not in self._chargers:
            return
        if isinstance(message, Hello):
            self._changes.replies.append((charger, self._on_hello(now, charger, message)))
        elif isinstance(message, Update):
            self._changes.replies.append((charger, self._on_update(now, charger, message)))
        elif session := self.find(charger, message.session):
            self._on_answer(session, message)

    def _gate(self, now: float) -> None:
        terms, slot = self._rules.terms, self.ratchet.next_slot
        sessions = list(self.sessions())
        bids = [s.bid for s in sessions if s.bid and in_virtual_market(s, self._rules, slot)]
        first = min([slot, *(bid.first_slot for bid in bids)])
        # The horizon is a setting, or a long stay would start its own ratchet early. Only a stay
        # from before that setting was lowered can reach past it.
        last = max([slot + terms.longest_stay_slots, *(bid.last_slot for bid in bids)])
        end = last + 1 + terms.longest_stay_slots
        curves = [self._past_costs.get(s) or self._costs(s) for s in range(first, end)]
        self._estimates = {s: curve.costs[0] for s, curve in enumerate(curves, first)}

        missed = now > terms.start_of(slot) + LATEST_COMMAND * terms.slot_seconds
        households = tuple(self.ratchet.rates.items())
        news, self._households = households != self._households, households
        inputs = GateInputs(
            mechanism=self._rules.mechanism_name,
            alpha=self._rules.mechanism.alpha,
            horizon=last + 1 - slot,
            memory=self._rules.memory_seconds // terms.slot_seconds,
            later_costs=tuple(curves[slot + 1 - first :]),
            households=households if news or slot % terms.slots_per_day == 0 else None,
        )
        gate = Gate(self._rules, self.ratchet, Supply(first, curves), inputs, self._estimate)
        record, changed = gate.clear(sessions, self._history.values(), missed)
        self._past_costs[slot] = record.costs
        self._changes.cleared.append(record)
        self._changes.ratchet = self.ratchet
        for session in changed:
            self._changed(session)
        self._forget(min(first, slot - terms.longest_stay_slots), sessions)

    def _forget(self, before_slot: int, sessions: list[Session]) -> None:
        self.ratchet.forget_before(before_slot)
        self._past_costs = {s: c for s, c in self._past_costs.items() if s >= before_slot}
        for session in sessions:
            bidding = in_virtual_market(session, self._rules, self.ratchet.next_slot)
            if session.differences is not None and not bidding:
                del self._sessions[session.charger][session.id]
                self._changes.retired[session.charger, session.id] = session
                if session.has_slots:
                    self._history[session.report().id] = session.report()
        oldest = self.ratchet.next_slot - FORECAST_DAYS * self._rules.terms.slots_per_day
        self._history = {name: r for name, r in self._history.items() if r.arrival >= oldest}

    def _on_hello(self, now: float, charger: str, hello: Hello) -> Welcome:
        own = self._sessions.get(charger, {}).values()
        unbilled = tuple(each.id for each in own if each.bill is None)
        return Welcome(self._terms_of(charger), int(now), hello.sent_at, unbilled)

    def _on_update(self, now: float, charger: str, update: Update) -> Receipt | Refusal:
        metering, session = update.metering, self.find(charger, update.session)
        if (latest := max(metering.latest.at, metering.left_at or 0)) > now + CLOCK_SKEW_SECONDS:
            return Refusal(
                f"metering: {show_time(latest, UTC)} UTC is in the future: check the clock"
            )
        if session is None and len(self._sessions.get(charger, ())) >= MOST_SESSIONS:
            return Refusal(f"session: this charger has had {MOST_SESSIONS} too recently")
        if session is not None and session.bill is not None:
            self._after_the_bill(now, session, update)
        elif session is None or update.seq > session.seq:
            session = session or self._open(charger, update)
            session.seq = update.seq
            session.metering = metering
            session.watts = update.watts
            session.outside = (int(now), update.outside) if update.outside else None
            session.held = impossible(metering)
            if metering.left_at is not None and session.held:
                self._end_bid(session, self.ratchet.next_slot - 1)
            elif metering.left_at is not None:
                self._bill(session)
            elif update.report is not None:
                self._on_report(now, session, update.report)
            self._changed(session)
        return Receipt(session=update.session, seq=update.seq, problem=session.problem)

    def _after_the_bill(self, now: float, session: Session, update: Update) -> None:
        """A bill stands. If it was made without the charger's last word, a correction follows."""
        bill, metering = session.bill, update.metering
        if bill is None or metering.left_at is None or session.settled_wh is None:
            return
        if not session.held and not impossible(metering) and metering.total_wh > session.settled_wh:
            amount = bill_for(replace(session, metering=metering)).total - bill.total
            wh = metering.total_wh - session.settled_wh
            entry = Correction(session.id, int(now), wh, amount, "the charger's last readings came")
            self._changes.corrections.append((session.charger, entry))
        # The charger is back, so it gets the bill and has its say.
        session.settled_wh, session.differences = None, None
        self._changed(session)

    def _open(self, charger: str, update: Update) -> Session:
        terms, plugged_at = self._terms_of(charger), update.metering.plugged_at
        household = self._chargers[charger].household
        since = range(
            max(terms.slot_at(plugged_at), self.ratchet.first_slot), self.ratchet.next_slot
        )
        session = Session(
            charger=charger,
            id=update.session,
            household=household,
            terms=terms,
            seq=update.seq,
            metering=update.metering,
            store=update.store,
            prices=slot_prices(self.ratchet, household, since, terms.rate),
        )
        # A charger holds one car. Messages can overtake each other, so plug-in times decide which.
        for other in self._sessions.get(charger, {}).values():
            later = other.metering.plugged_at > plugged_at
            session.superseded |= later and (other.live or other.store != session.store)
            if other.store != session.store and not later and other.bill is None and not other.held:
                metering = closed(continued_to(other.metering, session.metering), plugged_at)
                self._settle(other, metering, "after its charger's store was lost")
            elif other.live and not later:
                self._supersede(other)
        self.recall(session)
        return session

    def _on_report(self, now: float, session: Session, report: Report) -> None:
        old, terms, slot = session.bid, session.terms, self.ratchet.next_slot
        if old is not None and report.revision <= old.revision:
            return
        if session.superseded:
            session.problem = "report: this charger has begun a later session"
            return
        if report.leave_at <= now:
            session.problem = (
                f"report.leave_at: {show_time(report.leave_at, UTC)} UTC is in the past"
            )
            return
        first_slot = old.first_slot if old else slot
        # Slots that have been cleared for this stay remain part of it.
        cleared = min(old.last_slot, slot - 1) if old else slot - 1
        session.problem = None
        session.bid = Bid(
            revision=report.revision,
            from_slot=slot,
            first_slot=first_slot,
            last_slot=max(terms.last_slot(first_slot, report.leave_at), cleared),
            values=report.values,
            rate=old.rate if old else min(report.rate or terms.rate, terms.rate),
        )
        self._changes.bids.append((session, session.bid))
        quote(session, self.ratchet, self._estimate)

    def _bill(self, session: Session) -> None:
        session.bill = bill_for(session)
        self._changes.billed.append(session)
        self._end_bid(session, session.terms.slot_up_to(session.metering.left_at or 0))

    def _settle(self, session: Session, metering: Metering, how: str) -> None:
        heard_the_end, session.metering = session.metering.left_at is not None, metering
        self._bill(session)
        if not heard_the_end:
            session.settled_wh = metering.total_wh
            session.differences = (f"settled {how}",)
            self._changes.checked.append(session)

    def _supersede(self, session: Session) -> None:
        session.superseded = True
        self._end_bid(session, self.ratchet.next_slot - 1)

    def _end_bid(self, session: Session, last_slot: int) -> None:
        """Leaving is a last change of mind, or a car long gone would go on bidding up prices."""
        if session.bid is not None and last_slot < session.bid.last_slot:
            session.bid = replace(
                session.bid, from_slot=self.ratchet.next_slot, last_slot=last_slot
            )
            self._changes.bids.append((session, session.bid))
        self._changed(session)

    def _on_answer(self, session: Session, answer: Ack | Verdict) -> None:
        if isinstance(answer, Verdict):
            if session.bill is not None and session.differences is None:
                session.differences = answer.differences
                self._changes.checked.append(session)
                self._changed(session)
        elif session.plan is not None and session.plan.seq == answer.seq:
            session.acked = True
            self._changed(session)

    def _terms_of(self, charger: str) -> Terms:
        enrolment = self._chargers[charger]
        return replace(self._rules.terms, rate=enrolment.rate, watts=enrolment.watts)

    def _estimate(self, slot: int) -> int:
        return self._estimates[slot] if slot in self._estimates else self._costs(slot).costs[0]

    def _changed(self, session: Session) -> None:
        self._changes.sessions[session.charger, session.id] = session
