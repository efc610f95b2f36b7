"""With no market, the must-have energy is taken outside the auction, as late as is safe."""

import math

from charger_agent.logic.command import PATIENCE_SECONDS, Command, Moment
from charger_agent.logic.legs import car_watts
from charger_agent.logic.session import Reason, Session

SLOW_CAR_W = 2300
"""Assumed of an unknown car, because starting early costs no more and starting late strands."""
MARGIN_SECONDS = 900
LEAST_WH = 100


def fall_back(at: Moment) -> Command | None:
    missing, start = _due(at)
    return at.charge(missing, Reason.FALLBACK) if at.now >= start else None


def starts_at(at: Moment) -> float:
    return _due(at)[1]


def _due(at: Moment) -> tuple[int, float]:
    """How much is owed, and from when it is taken."""
    session, need, overdue = at.session, at.session.need, at.session.overdue
    running = session.reason is Reason.FALLBACK
    least, earliest = 0 if running else LEAST_WH, session.reported_at + PATIENCE_SECONDS
    unplanned = not session.answered or at.time_lost
    if overdue and unplanned:
        affordable = session.plan is None or overdue.price >= session.plan.terms.standard_rate
        if affordable and overdue.until_wh - at.total_wh > least:
            return overdue.until_wh - at.total_wh, earliest
    missing = need.must_wh - at.total_wh if unplanned else _beyond_the_plan(at)
    if missing <= least or at.now >= need.leave_at:
        return 0, math.inf
    if running or at.time_lost:
        return missing, earliest
    watts = min(car_watts(session, at.home), session.car.watts or SLOW_CAR_W, at.limit_w)
    if session.share is not None:
        watts = min(watts, session.share.watts)
    seconds = 3600 * (need.must_wh - at.total_wh if unplanned else _promised(at)) / max(1, watts)
    return missing, max(earliest, need.leave_at - seconds - MARGIN_SECONDS - _round(session))


def _round(session: Session) -> int:
    """A rota may have no turn for the car in the last of these seconds."""
    return session.share.round_seconds if session.share else 0


def _promised(at: Moment) -> int:
    """The must-have energy that the plan has yet to bring."""
    session, plan = at.session, at.session.plan
    assert plan is not None
    return min(session.need.must_wh - at.total_wh, plan.promised_wh - at.auction_wh)


def _beyond_the_plan(at: Moment) -> int:
    """What a plan that nobody will mend has promised, but can no longer bring."""
    session, plan = at.session, at.session.plan
    if plan is None or not at.market_is_silent:
        return 0
    terms, wh, watts = plan.terms, at.auction_wh, car_watts(session, at.home)
    goal, end = 0, session.plan_ends - _round(session)
    if session.share is not None:
        watts = min(watts, session.share.watts)
    for slot in terms.slots_between(int(at.now), end):
        if target := session.target(slot) or session.past_target(slot):
            goal = target.wh
        room = watts * terms.seconds_in(slot, int(at.now), end) // 3600
        wh = max(wh, min(goal, wh + room))
    return _promised(at) - (wh - at.auction_wh)
