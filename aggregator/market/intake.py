"""What an update from a charger does to its session, from the first report to the bill."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC

from msgspec.structs import replace

from aggregator.market.household import take_from
from aggregator.market.prices import PriceList, lone_prices
from aggregator.market.register import Register
from aggregator.market.session import Bid, MarketSession, Phase
from aggregator.market.settlement import bill_for, closed, continued_to, impossible
from aggregator.mechanism import CostCurve
from protocol.billing import energy_by_slot
from protocol.messages import AgentReport, Correction, Metering, Receipt, Refusal, Update, Verdict
from protocol.terms import Terms
from service.local_time import show_time

CLOCK_SKEW_SECONDS = 300
"""How far ahead of ours a charger's clock may be."""
MAX_SESSIONS = 100
"""For one charger, open or billed within the last day."""

StoredCosts = Callable[[list[int]], dict[int, CostCurve]]
"""Of those of the slots that were ever cleared."""


@dataclass(frozen=True)
class Intake:
    register: Register
    prices: PriceList
    stored_costs: StoredCosts

    def on_update(self, now: int, charger: str, terms: Terms, update: Update) -> Receipt | Refusal:
        metering, session = update.metering, self.register.find(charger, update.session)
        latest = max(metering.latest.at, metering.left_at or 0, update.at)
        if latest > now + CLOCK_SKEW_SECONDS:
            return Refusal(
                f"metering: {show_time(latest, UTC)} UTC is in the future: check the clock"
            )
        if session is None and len(self.register.of_charger(charger)) >= MAX_SESSIONS:
            return Refusal(f"session: this charger has had {MAX_SESSIONS} too recently")
        if session is not None and session.whole_slots != (metering.legs is None):
            return Refusal("metering.legs: a session has them from its first update, or never")
        if session is not None and session.bill is not None:
            self._after_the_bill(now, session, update)
        elif session is None or update.seq > session.seq:
            session = session or self._open(charger, terms, update)
            self._take(now, session, update)
        return Receipt(session=update.session, seq=update.seq, problem=session.problem)

    def on_verdict(self, session: MarketSession, verdict: Verdict) -> None:
        if session.phase is Phase.BILLED:
            session.become(Phase.CHECKED)
            session.differences = verdict.differences
            self.register.changes.checked.append(session)
            self.register.changed(session)

    def settle(self, session: MarketSession, metering: Metering, how: str) -> None:
        """Bill from `metering`, which is ours and not the charger's."""
        heard_the_end, session.metering = session.metering.left_at is not None, metering
        self._bill(session, Phase.BILLED if heard_the_end else Phase.SETTLED)
        if not heard_the_end:
            session.settled_wh, session.settled_how = metering.total_wh, how
            self.register.changes.checked.append(session)

    def supersede(self, session: MarketSession) -> None:
        session.become(Phase.SUPERSEDED)
        self._end_bid(session, self.prices.ratchet.next_slot - 1)

    def _take(self, now: int, session: MarketSession, update: Update) -> None:
        session.metering, session.watts = update.metering, update.watts
        session.looked_at, session.car_watts = update.at, update.car_watts
        session.stalled, session.unread_wh = update.stalled, update.unread_wh
        session.outside = (now, update.outside) if update.outside else None
        session.held = impossible(update.metering)
        if update.metering.left_at is not None and session.held:
            session.become(Phase.HELD)
            self._end_bid(session, self.prices.ratchet.next_slot - 1)
        elif update.metering.left_at is not None:
            self._bill(session, Phase.BILLED)
        elif update.report is not None:
            self._on_report(now, session, update.report)
        session.seq = update.seq  # Last, so that an update that failed is tried again.
        self.register.changed(session)

    def _open(self, charger: str, terms: Terms, update: Update) -> MarketSession:
        plugged_at = update.metering.plugged_at
        session = MarketSession(
            charger=charger,
            id=update.session,
            household=self.register.chargers[charger].household,
            terms=terms,
            seq=-1,
            metering=update.metering,
            store=update.store,
        )
        since = range(terms.slot_at(plugged_at), self.prices.ratchet.next_slot)
        session.prices = self.prices.own(session, since)
        # A charger holds one car. Messages can overtake each other, so plug-in times decide which.
        for other in self.register.of_charger(charger):
            later, same_store = other.metering.plugged_at > plugged_at, other.store == session.store
            if later and (other.live or not same_store):
                session.become(Phase.SUPERSEDED)
            elif not later and not same_store and other.bill is None and not other.held:
                metering = closed(continued_to(other.metering, session.metering), plugged_at)
                self.settle(other, metering, "after its charger's store was lost")
            elif not later and other.live:
                self.supersede(other)
        self.register.hold(session)
        return session

    def _on_report(self, now: int, session: MarketSession, report: AgentReport) -> None:
        if session.bid is not None and report.revision <= session.bid.revision:
            return
        if not session.live:
            session.problem = "report: this charger has begun a later session"
        elif report.leave_at <= now:
            past = show_time(report.leave_at, UTC)
            session.problem = f"report.leave_at: {past} UTC is in the past"
        else:
            self.register.bid(session, _bid(session, report, now, self.prices.ratchet.next_slot))
            session.problem, session.asked = None, replace(report, values=())

    def _after_the_bill(self, now: int, session: MarketSession, update: Update) -> None:
        """A bill stands. If it was made without the charger's last word, a correction follows."""
        bill, metering = session.bill, update.metering
        if bill is None or metering.left_at is None or session.phase is not Phase.SETTLED:
            return
        wh = metering.total_wh - (session.settled_wh or 0)
        if wh > 0 and not session.held and not impossible(metering):
            whole = replace(session, metering=metering)
            self._price_every_slot(whole)
            amount = bill_for(whole).total - bill.total
            entry = Correction(session.id, now, wh, amount, "the charger's last readings came")
            self.register.changes.corrections.append((session.charger, entry))
        # The charger is back, so it gets the bill and has its say.
        session.become(Phase.BILLED)
        session.settled_wh, session.settled_how = None, None
        self.register.changed(session)

    def _bill(self, session: MarketSession, phase: Phase) -> None:
        self._price_every_slot(session)
        session.bill = bill = bill_for(session)
        session.become(phase)
        self.register.changes.billed.append(session)
        self._end_bid(session, session.terms.slot_up_to(session.metering.left_at or 0))
        for other in self.register.of_household(session):
            shares = other.terms.siblings and not other.whole_slots
            if shares and other.bill is None and other.charger != session.charger:
                take_from(other, bill)
                self.register.changed(other)

    def _price_every_slot(self, session: MarketSession) -> None:
        """However late energy is reported, it never costs less than its slot's stored cost."""
        inside, outside = energy_by_slot(session.terms, session.metering)
        missing = [slot for slot in inside + outside if slot not in session.prices]
        for slot in missing:
            if slot < self.prices.ratchet.next_slot:
                session.prices |= self.prices.own(session, range(slot, slot + 1))
        if missing := [slot for slot in missing if slot not in session.prices]:
            for slot, curve in self.stored_costs(missing).items():
                session.prices[slot] = lone_prices(curve)
                session.at_cost.append(slot)

    def _end_bid(self, session: MarketSession, last_slot: int) -> None:
        """Leaving is a last change of mind, or a car long gone would go on bidding up prices."""
        if session.bid is not None and last_slot < session.bid.last_slot:
            from_slot = self.prices.ratchet.next_slot
            self.register.bid(
                session, replace(session.bid, from_slot=from_slot, last_slot=last_slot)
            )
        self.register.changed(session)


def _bid(session: MarketSession, report: AgentReport, now: int, next_slot: int) -> Bid:
    """The report rounded to slots, by a rule that reads nothing but reports and their times."""
    old, terms = session.bid, session.terms
    if session.whole_slots:
        first = old.first_slot if old else next_slot
        last = terms.last_slot(first, report.leave_at)
    else:
        half = terms.slot_seconds // 2
        first = old.first_slot if old else terms.slot_at(now + half)
        last = max(first, terms.last_slot(first, report.leave_at + half))
    if old is not None:
        # Slots that have been cleared for this stay remain part of it.
        last = max(last, min(old.last_slot, next_slot - 1))
    return Bid(
        revision=report.revision,
        from_slot=next_slot,
        first_slot=first,
        last_slot=last,
        values=report.values,
        rate=old.rate if old else min(report.rate or terms.rate, terms.rate),
    )
