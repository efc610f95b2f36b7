"""One place decides the current, from ranked claims, and so can always say why.

The ranks are: a fault, charge now, the plan, the fallback.
"""

import math
from dataclasses import dataclass
from typing import Annotated, Literal

from msgspec import Meta

from charger_agent.logic.session import Reason, Session
from service.settings import Section

PATIENCE_SECONDS = 300
"""How long the market has to answer a report before the fallback may act."""

# The fallback assumes a slow car, because starting early costs no more and starting late strands.
SLOW_CAR_W = 2300
FALLBACK_MARGIN_SECONDS = 900

Amps = Annotated[int, Meta(ge=6, le=80)]


class Wiring(Section, frozen=True, kw_only=True):
    phases: Literal[1, 2, 3] = 1
    volts: Annotated[int, Meta(ge=100, le=280)] = 230
    min_amps: Amps = 6
    max_amps: Amps = 16
    car_kw: Annotated[float, Meta(ge=1, le=100)] | None = None
    """The most that the car takes, where that is less than the wallbox offers."""

    def __post_init__(self) -> None:
        if self.min_amps > self.max_amps:
            raise ValueError("min_amps is above max_amps")

    def watts(self, amps: float) -> float:
        return amps * self.volts * self.phases

    @property
    def most_watts(self) -> float:
        return min(self.watts(self.max_amps), 1000 * (self.car_kw or math.inf))


@dataclass(frozen=True, slots=True)
class Command:
    amps: int
    reason: Reason
    review_at: float = math.inf
    """When to look again, if that is sooner than the next poll."""


@dataclass(frozen=True, slots=True)
class Situation:
    now: float
    wiring: Wiring
    faulty: bool
    watts_per_amp: float
    """As measured: a car may use fewer phases, or less current, than it is offered."""


def decide(session: Session, situation: Situation) -> Command:
    if situation.faulty:
        return Command(0, Reason.FAULT)
    for claim in (_charge_now, _plan, _fallback):
        if command := claim(session, situation):
            return command
    return Command(0, _why_idle(session, situation.now))


def _charge_now(session: Session, situation: Situation) -> Command | None:
    if session.charge_now is None:
        return None
    missing = session.charge_now.until_wh - session.metering.total_wh
    return _charge(situation, situation.wiring.max_amps, missing, Reason.CHARGE_NOW)


def _plan(session: Session, situation: Situation) -> Command | None:
    if session.plan is None:
        return None
    terms, wiring = session.plan.terms, situation.wiring
    slot = terms.slot_at(situation.now)
    if (target := session.target(slot)) is None:
        return None
    missing = target - session.metering.auction_wh
    if session.target(slot + 1) is None:
        return _charge(situation, wiring.max_amps, missing, Reason.PLAN) if missing > 0 else None

    # The next slot charges too, so aim at this one's very end and spare the car a pause.
    hours_left = (terms.start_of(slot + 1) - situation.now) / 3600
    if missing <= 0:
        overshoot = wiring.watts(wiring.min_amps) * hours_left - missing
        bridge = session.reason is Reason.PLAN and overshoot <= terms.late_stop_wh
        return Command(wiring.min_amps, Reason.PLAN) if bridge else None
    amps = math.ceil(missing / hours_left / situation.watts_per_amp)
    amps = max(wiring.min_amps, min(wiring.max_amps, amps))
    return _charge(situation, amps, missing, Reason.PLAN)


def _fallback(session: Session, situation: Situation) -> Command | None:
    now, need, wiring = situation.now, session.need, situation.wiring
    missing = need.must_wh - session.metering.total_wh
    if session.answered or missing <= 0:
        return None
    if not session.reported_at + PATIENCE_SECONDS <= now < need.leave_at:
        return None
    seconds = 3600 * missing / min(wiring.most_watts, SLOW_CAR_W)
    due = now >= need.leave_at - seconds - FALLBACK_MARGIN_SECONDS
    if due or session.reason is Reason.FALLBACK:
        return _charge(situation, wiring.max_amps, missing, Reason.FALLBACK)
    return None


def _charge(situation: Situation, amps: int, missing_wh: int, reason: Reason) -> Command:
    watts = max(situation.wiring.watts(amps), situation.watts_per_amp * amps)
    return Command(amps, reason, situation.now + max(1, 3600 * missing_wh / watts))


def _why_idle(session: Session, now: float) -> Reason:
    plan = session.plan
    if plan is None or not session.answered:
        return Reason.NO_PLAN
    if any(target.slot > plan.terms.slot_at(now) for target in plan.targets):
        return Reason.LATER
    left = session.need.after(session.metering.total_wh, plan.terms.late_stop_wh)
    return Reason.SHORT if left.must_wh or left.extra_wh else Reason.DONE
