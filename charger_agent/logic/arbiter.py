"""One place decides the current, from ranked claims, and so can always say why.

The ranks are: a fault, the power limit, charge now, the plan, the fallback, the car's own needs.
"""

import math
import zlib
from dataclasses import dataclass

from charger_agent.logic.home import Home
from charger_agent.logic.session import Reason, Session
from protocol.messages import Plan
from protocol.terms import Terms

PATIENCE_SECONDS = 300
"""How long the market has to answer a report before the fallback may act."""

# The fallback assumes a slow car, because starting early costs no more and starting late strands.
SLOW_CAR_W = 2300
FALLBACK_MARGIN_SECONDS = 900
LEAST_FALLBACK_WH = 100

LATE_START_MARGIN_SECONDS = 20


@dataclass(frozen=True, slots=True)
class Command:
    amps: int
    reason: Reason
    review_at: float = math.inf
    """When to look again, if that is sooner than the next poll."""
    interrupt: bool = False
    """Break the pilot signal too, to wake the car."""


@dataclass(frozen=True)
class Arbiter:
    session: Session
    home: Home
    now: float
    limit_w: float
    unread_wh: int
    """What has flowed since a slow meter last moved."""
    time_lost: bool = False

    def decide(self, faulty: bool) -> Command:
        if faulty:
            return Command(0, Reason.FAULT)
        command = self._charge_now() or self._plan() or self._fallback() or self._for_the_car()
        if command and command.amps and command.amps < self.home.wiring.min_amps:
            return Command(0, Reason.LIMITED)
        return command or Command(0, self._why_idle())

    def _charge_now(self) -> Command | None:
        if (wish := self.session.charge_now) is None:
            return None
        return self._charge(wish.until_wh - self.session.metering.total_wh, Reason.CHARGE_NOW)

    def _plan(self) -> Command | None:
        session, wiring = self.session, self.home.wiring
        if session.plan is None:
            return None
        terms = session.plan.terms
        slot = terms.slot_at(self.now)
        if (target := session.target(slot) or self._overdue(session.plan, slot)) is None:
            return None
        missing = target - session.metering.auction_wh - self.unread_wh
        going_on = session.target(slot + 1) is not None
        hours_left = (terms.start_of(slot + 1) - self.now) / 3600
        if session.reason is not Reason.PLAN:
            if missing <= terms.late_stop_wh:
                return None
            if (start := self._start_time(terms, missing, going_on)) > self.now:
                return Command(0, Reason.SOON, start)
        if missing <= 0:
            overshoot = wiring.watts(wiring.min_amps) * hours_left - missing
            bridge = going_on and overshoot <= terms.late_stop_wh
            return self._charge(math.inf, Reason.PLAN, wiring.min_amps) if bridge else None
        # If the next slot charges too, aim at this one's very end and spare the car a pause.
        paced = math.ceil(missing / hours_left / self._watts_per_amp)
        return self._charge(missing, Reason.PLAN, paced if going_on else math.inf)

    def _overdue(self, plan: Plan, slot: int) -> int | None:
        """A past target, to be made up now if the market cannot know that it was missed."""
        session = self.session
        unanswered = self.now >= (session.unanswered_since or math.inf) + PATIENCE_SECONDS
        past = [target.slot for target in plan.targets if target.slot < slot]
        if past and slot <= plan.last_slot and (plan.fixed_through < slot or unanswered):
            return session.target(past[-1])
        return None

    def _start_time(self, terms: Terms, missing_wh: int, going_on: bool) -> float:
        """A start may be put off, but never so far that the target is missed."""
        session, wiring = self.session, self.home.wiring
        slot = terms.slot_at(self.now)
        if session.car.amps or self.limit_w < wiring.watts(wiring.max_amps):
            return self.now
        latest = terms.start_of(slot + 1) - LATE_START_MARGIN_SECONDS
        lot = zlib.crc32(f"{session.id}/{slot}".encode())
        delayed = terms.start_of(slot) + lot % (self.home.car.start_delay_seconds + 1)
        start = min(delayed, latest - 1.05 * 3600 * missing_wh / self.home.most_watts)
        # A car that cannot go slowly enough charges late in this slot, and runs on into the next.
        if going_on and session.car.watts_per_amp:
            slowest = wiring.min_amps * session.car.watts_per_amp
            start = max(start, latest - 3600 * missing_wh / slowest)
        return start

    def _fallback(self) -> Command | None:
        session, need = self.session, self.session.need
        missing = self._owed_wh() - session.metering.total_wh - self.unread_wh
        if missing <= (0 if session.reason is Reason.FALLBACK else LEAST_FALLBACK_WH):
            return None
        if not session.reported_at + PATIENCE_SECONDS <= self.now < need.leave_at:
            return None
        seconds = 3600 * missing / max(1, min(self.home.most_watts, SLOW_CAR_W, self.limit_w))
        due = self.time_lost or self.now >= need.leave_at - seconds - FALLBACK_MARGIN_SECONDS
        return (
            self._charge(missing, Reason.FALLBACK)
            if due or session.reason is Reason.FALLBACK
            else None
        )

    def _owed_wh(self) -> int:
        """The energy that the market will not bring, though the driver must have it."""
        session, plan = self.session, self.session.plan
        if plan is None or not session.answered or self.time_lost:
            return session.need.must_wh
        # A plan that ran out short, with no gate heard from since, will not be mended by anyone.
        slot = plan.terms.slot_at(self.now)
        unheard = plan.fixed_through < min(slot, plan.last_slot)
        ran_out = all(target.slot < slot for target in plan.targets)
        return min(session.need.must_wh, plan.promised_wh) if unheard and ran_out else 0

    def _for_the_car(self) -> Command | None:
        session = self.session
        if self.now < session.welcome_until:
            amps = min(self.home.wiring.min_amps, self._most_amps)
            return Command(amps, Reason.WELCOME, session.welcome_until)
        if session.plan and session.car.amps and not session.car.may_pause(self.home.car):
            missing = (
                min(session.need.must_wh, session.plan.promised_wh) - session.metering.total_wh
            )
            if missing > session.plan.terms.late_stop_wh * (
                session.reason is not Reason.LAST_START
            ):
                return self._charge(missing, Reason.LAST_START)
        return None

    def _charge(self, missing_wh: float, reason: Reason, amps: float = math.inf) -> Command:
        wiring = self.home.wiring
        amps = int(min(max(amps, wiring.min_amps), self._most_amps))
        watts = amps * max(wiring.watts(1), self._watts_per_amp)
        return Command(amps, reason, self.now + max(1, 3600 * missing_wh / watts))

    @property
    def _most_amps(self) -> int:
        """At least 1, so that a claim that the limit defeats is still seen as a claim."""
        wiring = self.home.wiring
        return max(1, int(min(wiring.max_amps, self.limit_w / wiring.watts(1))))

    @property
    def _watts_per_amp(self) -> float:
        """As measured: a car may use fewer phases, or less current, than it is offered."""
        return self.session.car.watts_per_amp or self.home.wiring.watts(1)

    def _why_idle(self) -> Reason:
        session, plan = self.session, self.session.plan
        if session.need.holiday:
            return Reason.HOLIDAY
        if plan is None or not session.answered:
            return Reason.NO_PLAN
        if any(target.slot > plan.terms.slot_at(self.now) for target in plan.targets):
            return Reason.LATER
        left = session.need.after(session.metering.total_wh, plan.terms.late_stop_wh)
        return Reason.SHORT if left.must_wh or left.extra_wh else Reason.DONE
