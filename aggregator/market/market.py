"""One market: its gates, and what each message from a charger does.

Every gate that is due runs before a message is looked at. So a report counts from the first gate
after it was received, whatever the charger's clock says. The shell stores `take_changes()` before
it sends anything.
"""

import contextlib
import gc
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import UTC

from msgspec.structs import replace

from aggregator import mechanism
from aggregator.market.energy import as_commanded
from aggregator.market.gate import ClearedSlot, Gate, in_virtual_market
from aggregator.market.plans import fixed_prices, quote, slot_prices
from aggregator.market.rules import CostSource, Rules
from aggregator.market.session import Bid, Session
from aggregator.mechanism import FORECAST_DAYS, CostCurve, Ratchet, Supply
from protocol.billing import draw_up
from protocol.messages import Ack, Hello, Receipt, Refusal, Report, Up, Update, Verdict, Welcome
from protocol.terms import Terms
from service.local_time import show_time

CLOCK_SKEW_SECONDS = 300
"""How far ahead of ours a charger's clock may be."""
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
    retired: list[Session] = field(default_factory=list)
    """Settled, and out of the virtual market: no longer held in memory."""
    cleared: list[ClearedSlot] = field(default_factory=list)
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
        rates: dict[str | None, int] = {}
        for each in rules.chargers.values():
            rates[each.household] = max(each.rate, rates.get(each.household, 1))
        self.ratchet.enrol(rates)
        self._history = {report.id: report for report in state.history}
        self._sessions: dict[str, dict[str, Session]] = {}
        for session in state.sessions:
            self.recall(session)
        self._estimates: dict[int, int] = {}
        self._changes = Changes(ratchet=self.ratchet)

    @property
    def next_gate(self) -> int:
        return self._rules.terms.start_of(self.ratchet.next_slot) - self._rules.gate_seconds

    def sessions(self) -> Iterator[Session]:
        return (session for named in self._sessions.values() for session in named.values())

    def find(self, charger: str, session: str) -> Session | None:
        return self._sessions.get(charger, {}).get(session)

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
        if isinstance(message, Hello):
            self._changes.replies.append((charger, Welcome(self._terms_of(charger), int(now))))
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
        gate = Gate(
            self._rules, self.ratchet, Supply(first, curves), last + 1 - slot, self._estimate
        )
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
                self._changes.retired.append(session)
                if session.has_slots:
                    self._history[session.report().id] = session.report()
        oldest = self.ratchet.next_slot - FORECAST_DAYS * self._rules.terms.slots_per_day
        self._history = {name: r for name, r in self._history.items() if r.arrival >= oldest}

    def _on_update(self, now: float, charger: str, update: Update) -> Receipt | Refusal:
        metering, session = update.metering, self.find(charger, update.session)
        if session is None or (update.seq > session.seq and session.bill is None):
            if (
                latest := max(metering.latest.at, metering.left_at or 0)
            ) > now + CLOCK_SKEW_SECONDS:
                when = show_time(latest, UTC)
                return Refusal(f"metering: {when} UTC is in the future: check the charger's clock")
            session = session or self._open(charger, update)
            session.seq, session.metering, session.watts = update.seq, metering, update.watts
            session.outside = (int(now), update.outside) if update.outside else None
            if metering.left_at is not None:
                self._bill(session, metering.left_at)
            elif update.report is not None:
                self._on_report(now, session, update.report)
            self._changed(session)
        return Receipt(session=update.session, seq=update.seq, problem=session.problem)

    def _open(self, charger: str, update: Update) -> Session:
        terms, plugged_at = self._terms_of(charger), update.metering.plugged_at
        household = self._rules.chargers[charger].household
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
            prices=slot_prices(self.ratchet, household, since, terms.rate),
        )
        # A charger holds one car. Messages can overtake each other, so plug-in times decide which.
        for other in self._sessions.get(charger, {}).values():
            if other.live and other.metering.plugged_at > plugged_at:
                session.superseded = True
            elif other.live:
                other.superseded = True
                self._end_bid(other, self.ratchet.next_slot - 1)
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

    def _bill(self, session: Session, left_at: int) -> None:
        terms, bid = session.terms, session.bid
        slot_left = terms.slot_up_to(left_at)
        window = (bid.first_slot, bid.last_slot) if bid else (slot_left + 1, slot_left)
        # The agent sees the plug go a moment before it takes its last reading.
        until = max(slot_left, terms.slot_up_to(session.metering.latest.at))
        prices = {slot: each for slot, each in fixed_prices(session).items() if slot <= until}
        bill = draw_up(session.id, terms, as_commanded(session), *window, prices)
        session.bill = replace(bill, curtailed_wh=session.curtailed_wh)
        self._changes.billed.append(session)
        self._end_bid(session, slot_left)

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
        return replace(self._rules.terms, rate=self._rules.chargers[charger].rate)

    def _estimate(self, slot: int) -> int:
        return self._estimates[slot] if slot in self._estimates else self._costs(slot).costs[0]

    def _changed(self, session: Session) -> None:
        self._changes.sessions[session.charger, session.id] = session
