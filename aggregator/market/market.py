"""One market: its gates, and where each message from a charger goes.

Every gate that is due runs before a message is looked at. So a report counts from the first gate
after it was received, whatever the charger's clock says. The shell stores `take_changes()` before
it sends anything.
"""

import contextlib
import gc
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping

from msgspec.structs import replace

from aggregator.market import legs
from aggregator.market.changes import Changes, Key, MarketState
from aggregator.market.dividend import (
    Earnings,
    SlotDividends,
    month_before,
    month_of,
    slot_dividends,
)
from aggregator.market.gate import REPORT_REACH_DAYS, ClearedSlot, GateInputs, price_gate
from aggregator.market.intake import Intake, StoredCosts
from aggregator.market.limit.shares import LowerLimit
from aggregator.market.limit.street import Street
from aggregator.market.planner import Planner
from aggregator.market.plans import BEYOND_SECONDS
from aggregator.market.prices import PriceList
from aggregator.market.register import Register
from aggregator.market.rules import CostSource, Enrolment, Rules
from aggregator.market.session import MarketSession, Phase
from aggregator.market.settlement import Settle, closed
from aggregator.mechanism import CostCurve, Ratchet
from protocol.messages import (
    Ack,
    Dividend,
    Hello,
    LeaseRequest,
    Receipt,
    Refusal,
    Up,
    Update,
    Verdict,
    Welcome,
)
from protocol.terms import Terms

__all__ = ["Changes", "Key", "Market", "MarketState", "opening_state"]

DAY_SECONDS = 24 * 3600
MISSED_SHARE = 0.25
"""A slot counts as missed when this much of it has gone before its gate runs."""
MAX_TIERS = 64
"""Of one household. The last tier's price goes on."""
FREED = 0.5
"""A car that gives up this much of its plan leaves room that a full feeder must use."""
MAX_REPLANNED = 500
"""With more cars plugged in, one that finds the feeder full waits for the next gate."""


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
    def __init__(
        self,
        rules: Rules,
        costs: CostSource,
        state: MarketState,
        stored_costs: StoredCosts = lambda slots: {},
        uptime: Callable[[], float] | None = None,
    ) -> None:
        """Leases are timed by `uptime`, or without one by the times that it is given."""
        self._now = float(rules.terms.start_of(state.ratchet.next_slot - 1))
        self._rules, self.ratchet, self._stored_costs = rules, state.ratchet, stored_costs
        self._register = Register(state.sessions, state.history)
        self._register.changes.ratchet = self.ratchet
        self._prices = PriceList(rules, costs, self.ratchet, state.past_costs)
        self._intake = Intake(self._register, self._prices, self._past_costs)
        self._street = Street(
            rules.terms, self._prices, self._register, state.shares, uptime or (lambda: self._now)
        )
        self._planner = Planner(rules.terms, self._prices, self._street, self._register.guard)
        self._households: tuple[tuple[str | None, int], ...] = ()
        self._departed: tuple[str, ...] = ()
        self._revoked: list[MarketSession] = []
        self._earnings = Earnings(self.ratchet, state.dividends)
        for session in self.sessions():
            with self._register.guard(session):
                self._planner.count(session, rules.terms.start_of(self.ratchet.next_slot - 1))

    @property
    def next_gate(self) -> int:
        return self._rules.terms.start_of(self.ratchet.next_slot) - self._rules.gate_seconds

    @property
    def next_step(self) -> float:
        """When there is something to do, if no message comes."""
        lower = self._street.lower
        round_at = self._now + self._street.lessor.seconds_to_round
        return min(self.next_gate, round_at, lower.until if lower else math.inf)

    def lower_limit(self, now: float, lower: LowerLimit | None) -> None:
        """Set the limit from outside, or lift it. Plans and leases follow. Prices never do."""
        lower = lower if lower and now < lower.until else None
        if lower != self._street.lower:
            self.advance(now)
            self._street.lower = lower
            live = [each for each in self.sessions() if each.live]
            self._tell(self._planner.plan_all(live, int(now), int(now), tell_all=False))

    def lend(self, now: float) -> None:
        """Grant what can be granted, after the messages of a step."""
        self._now, street, changes = now, self._street, self._register.changes
        changes.replies += [(name, self._welcome(now, name, 0)) for name in street.share_out(now)]
        if street.lessor.seconds_to_round <= 0:
            changes.replies += street.lend(now)
            changes.peaks |= street.new_peak()
        changes.shares |= street.lessor.changed
        changes.power, street.lessor.changed = street.lessor.power, {}

    def enrol(self, chargers: Mapping[str, Enrolment]) -> None:
        """Set who may speak. A charger that no longer may is no longer planned for."""
        if chargers is self._register.chargers:
            return
        self._register.enrol(chargers)
        self._street.lessor.enrol(chargers)
        tiers: Counter[str | None] = Counter()
        for each in chargers.values():
            tiers[each.household] = min(MAX_TIERS, tiers[each.household] + each.rate)
        self.ratchet.enrol(tiers)
        departed = tuple(each for each in self.ratchet.rates if each and each not in tiers)
        if departed != self._departed:
            self._departed, self._households = departed, ()  # So the next gate records both.
        self._register.changes.ratchet = self.ratchet
        self._revoked = [each for each in self.sessions() if each.charger not in chargers]
        for session in self._revoked:
            if session.live:
                self._intake.supersede(session)

    def settle_revoked(self, now: float) -> None:
        """Bill what revoked chargers left open. Impossible readings wait for the operator."""
        self.advance(now)
        revoked, self._revoked = self._revoked, []
        for session in (each for each in revoked if each.bill is None):
            with self._register.guard(session):
                if session.held:
                    session.become(Phase.HELD)
                    self._register.changed(session)
                else:
                    metering = closed(session.metering, int(now))
                    self._intake.settle(session, metering, "after its charger was revoked")

    def settle(self, now: float, order: Settle) -> None:
        self.advance(now)
        self._register.changes.orders.append(order)
        if (session := self.find(order.charger, order.session)) and session.bill is None:
            with self._register.guard(session):
                metering = closed(session.metering, int(now), order.wh)
                self._intake.settle(session, metering, "by the operator")

    def sessions(self) -> Iterator[MarketSession]:
        return iter(self._register)

    def find(self, charger: str, session: str) -> MarketSession | None:
        return self._register.find(charger, session)

    def just_retired(self, charger: str, session: str) -> MarketSession | None:
        """Take back one whose retirement has not been stored yet."""
        return self._register.changes.retired.pop((charger, session), None)

    def recall(self, session: MarketSession) -> None:
        """Hold a stored session, so that a late repeat of its messages cannot open it anew."""
        self._register.hold(session)

    def take_changes(self) -> Changes:
        changes, self._register.changes = self._register.changes, Changes()
        return changes

    def advance(self, now: float) -> None:
        """Run every gate that is due, in order."""
        self._now = now
        while now >= self.next_gate:
            with _collector_paused():
                self._gate(int(now))

    def receive(self, now: float, charger: str, message: Up) -> None:
        self.advance(now)
        if charger not in self._register.chargers:
            return
        self._street.lessor.note(charger, now)
        replies = self._register.changes.replies
        if isinstance(message, Hello):
            replies.append((charger, self._welcome(now, charger, message.sent_at)))
        elif isinstance(message, LeaseRequest):
            self._street.lessor.hear(charger, message)
        elif isinstance(message, Update):
            replies.append((charger, self._on_update(int(now), charger, message)))
        elif session := self.find(charger, message.session):
            self._on_answer(session, message)

    def _welcome(self, now: float, charger: str, asked_at: int) -> Welcome:
        unbilled = tuple(each.id for each in self._register.of_charger(charger) if not each.bill)
        allotment = self._street.lessor.standing_allotment(charger, now)
        limited = allotment if allotment.at(now) else None
        terms, earned = self._terms_of(charger), self._earned(now, charger)
        return Welcome(terms, int(now), asked_at, unbilled, allotment=limited, dividends=earned)

    def _earned(self, now: float, charger: str) -> tuple[Dividend, ...]:
        household = self._register.chargers[charger].household
        month = month_of(now, self._rules.timezone)
        earned = [
            Dividend(m, self._earnings.of(household, m)) for m in (month, month_before(month))
        ]
        paid = self._rules.dividend_percent or any(each.amount for each in earned)
        return tuple(earned) if paid else ()

    def _pay_dividends(self, slot: int, costs: CostCurve, inputs: GateInputs) -> None:
        amounts = slot_dividends(self.ratchet, costs, inputs, self._departed)
        if amounts.any():
            month = month_of(self._rules.terms.start_of(slot), self._rules.timezone)
            self._earnings.add(earned := SlotDividends(slot, month, amounts))
            self._register.changes.dividends.append(earned)

    def _on_update(self, now: int, charger: str, update: Update) -> Receipt | Refusal:
        try:
            reply = self._intake.on_update(now, charger, self._terms_of(charger), update)
            own = self._register.of_charger(charger)
            before = self._planner.counted_on(own)
            for session in own:
                if not session.live:
                    self._planner.count(session, now)
                elif legs.plan_is_stale(session):
                    self._plan_again(session, now)
            if self._planner.feeder_is_full and self._planner.counted_on(own) < FREED * before:
                self._plan_everyone(now)
        except Exception as error:  # One home's bad state never stops the market for the others.
            self._register.changes.failures.append(((charger, update.session), error))
            return Refusal("session: the aggregator failed on it, and has told its operator")
        return reply

    def _plan_again(self, session: MarketSession, now: int) -> None:
        own = [each for each in self._register.of_household(session) if each.live]
        self._tell(self._planner.plan_some(own, now))
        if session.curtailed_wh and not session.stalled:
            self._plan_everyone(now, session)

    def _plan_everyone(self, now: int, blocked: MarketSession | None = None) -> None:
        everyone = [each for each in self.sessions() if each.live]
        if len(everyone) <= MAX_REPLANNED:
            if blocked is not None:
                blocked.basis, blocked.was_cut = None, False
            self._tell(self._planner.plan_all(everyone, now, now, tell_all=False))

    def _on_answer(self, session: MarketSession, answer: Ack | Verdict) -> None:
        if isinstance(answer, Verdict):
            self._intake.on_verdict(session, answer)
        elif session.plan is not None and session.plan.seq == answer.seq:
            session.acked = True
            self._register.changed(session)

    def _gate(self, now: int) -> None:
        rules, terms, prices = self._rules, self._rules.terms, self._prices
        slot, start = self.ratchet.next_slot, terms.start_of(self.ratchet.next_slot)
        prices.look_again()
        prices.past_costs[slot] = costs = prices.costs(slot)
        inputs = self._inputs(slot)
        reports, day = self._register.reports, terms.slots_per_day
        market = price_gate(rules.mechanism, self.ratchet, reports, prices.past_costs, inputs, day)
        if rules.dividend_percent:
            self._pay_dividends(slot, costs, inputs)

        live = [each for each in self.sessions() if each.live]
        for session in live:
            with self._register.guard(session):
                # Prices go on being kept for a car that overstays, for energy outside the auction.
                end = session.metering.plugged_at + session.terms.longest_stay_seconds
                if start < max(end + DAY_SECONDS, legs.leaves_at(session)):
                    session.prices |= prices.own(session, range(slot, slot + 1))
                    self._register.changed(session)
        planned = []
        if now < self.next_gate:
            prices.estimate_from(market, inputs.horizon + BEYOND_SECONDS // terms.slot_seconds)
            self._planner.futures = market.forecast.futures
            planned = self._planner.plan_all(live, now, max(now, start), tell_all=True)
            self._tell(planned)

        self._register.changes.cleared.append(
            ClearedSlot(
                slot=slot,
                costs=costs,
                missed=now > start + MISSED_SHARE * terms.slot_seconds,
                cars=sum(each.bid is not None and each.bid.last_slot >= slot for each in live),
                units=round(self._planner.planned_wh(slot) / terms.unit_wh),
                curtailed_cars=sum(each.curtailed_wh > 0 for each in planned),
                inputs=inputs,
            )
        )
        self._register.changes.ratchet = self.ratchet
        self.ratchet.forget_before(slot - terms.longest_stay_slots)
        prices.past_costs.pop(slot - REPORT_REACH_DAYS * day, None)
        self._register.retire(terms.start_of(slot + 1) - DAY_SECONDS)

    def _inputs(self, slot: int) -> GateInputs:
        rules, terms = self._rules, self._rules.terms
        memory = rules.memory_seconds // terms.slot_seconds
        # The horizon is a setting, or a long stay would start its own ratchet early. Only a stay
        # from before that setting was lowered can reach past it.
        reach = self._register.reports.span(slot, memory).stop
        horizon = max(1 + terms.longest_stay_slots, reach - slot)
        # Costs go past the horizon, to hold the stays of expected cars.
        later = range(slot + 1, slot + horizon + terms.longest_stay_slots)
        households, known = tuple(self.ratchet.rates.items()), self._households
        self._households = households
        listed = households != known or not slot % terms.slots_per_day
        return GateInputs(
            mechanism=rules.mechanism_name,
            alpha=rules.mechanism.alpha,
            horizon=horizon,
            memory=memory,
            later_costs=tuple(map(self._prices.costs, later)),
            households=households if listed else None,
            ratchet=rules.ratchet,
            scarcity=rules.scarcity,
            dividend_percent=rules.dividend_percent,
            departed=self._departed if listed else (),
        )

    def _past_costs(self, slots: list[int]) -> dict[int, CostCurve]:
        held = self._prices.past_costs
        older = [slot for slot in slots if slot not in held]
        return {s: held[s] for s in slots if s in held} | (
            self._stored_costs(older) if older else {}
        )

    def _tell(self, sessions: Iterable[MarketSession]) -> None:
        for session in sessions:
            self._register.changed(session)

    def _terms_of(self, charger: str) -> Terms:
        enrolment = self._register.chargers[charger]
        siblings = len(self._register.households[enrolment.household]) - 1
        return replace(
            self._rules.terms, rate=enrolment.rate, watts=enrolment.watts, siblings=siblings
        )
