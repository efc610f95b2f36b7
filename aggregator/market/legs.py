"""The leg that a session is planned for, and whether its plan still fits it."""

from aggregator.market.energy import busy_until, heard_until, taken_wh
from aggregator.market.session import Basis, MarketSession
from protocol.menu import after
from protocol.messages import Demand, Leg
from protocol.terms import CATCH_UP_SECONDS

SAME_TIME_SECONDS = 60


def leaves_at(session: MarketSession) -> int:
    """Where its room ends. 0 if it has no report."""
    terms, bid = session.terms, session.bid
    if bid is not None and session.whole_slots:
        return terms.start_of(bid.last_slot + 1)
    if session.asked is None:
        return 0
    return min(session.asked.leave_at, session.metering.plugged_at + terms.longest_stay_seconds)


def car_watts(session: MarketSession) -> int:
    terms, bid = session.terms, session.bid
    if bid is not None and session.whole_slots:
        return round(bid.rate * terms.tier_watts)
    return round(min(session.car_watts or terms.cap_watts, terms.cap_watts))


def running_leg(session: MarketSession) -> Leg | None:
    terms, bid, legs = session.terms, session.bid, session.metering.legs
    if bid is None:
        return None
    if legs is None:
        start = terms.start_of(bid.first_slot)
        return Leg(bid.revision, start, max(start, leaves_at(session)), car_watts(session), 0)
    if not legs or legs[-1].revision != bid.revision or legs[-1].end <= heard_until(session):
        return None
    watts = min(legs[-1].watts, round(terms.cap_watts))
    return Leg(bid.revision, legs[-1].start, leaves_at(session), watts, legs[-1].from_wh)


def next_leg(session: MarketSession, begin: int, done_wh: int) -> Leg:
    """The one that its agent will begin on getting a plan."""
    revision = session.bid.revision if session.bid else 0
    start = max(begin, busy_until(session))
    return Leg(revision, start, max(start, leaves_at(session)), car_watts(session), done_wh)


def outside_wh(session: MarketSession) -> int:
    """So far, and announced."""
    return session.metering.latest.outside_wh + (session.outside[1].wh if session.outside else 0)


def demands(session: MarketSession, leg: Leg) -> list[Demand]:
    if session.bid is not None and session.whole_slots:
        return [Demand(session.terms.unit_wh, value) for value in session.bid.values]
    return after(session.asked.demands if session.asked else (), leg.from_wh + outside_wh(session))


def basis_of(session: MarketSession, leg: Leg) -> Basis:
    return Basis(leg.revision, leg.start, car_watts(session), session.stalled, busy_until(session))


def plan_is_stale(session: MarketSession) -> bool:
    basis, bid, leg = session.basis, session.bid, running_leg(session)
    if bid is None or session.whole_slots:
        return bid is not None and (session.plan is None or session.plan.revision != bid.revision)
    if basis is None or (basis.revision, basis.stalled) != (bid.revision, session.stalled):
        return True
    return (
        basis.watts != car_watts(session)
        or abs(basis.busy_until - busy_until(session)) > SAME_TIME_SECONDS
        or (leg is not None and abs(leg.start - basis.leg_start) > SAME_TIME_SECONDS)
        or _is_off_course(session)
    )


def _is_off_course(session: MarketSession) -> bool:
    """The meter has shown a target missed, or belied what was guessed of a silent car."""
    terms, heard, taken = session.terms, heard_until(session), taken_wh(session)
    if session.plan and taken > session.plan.promised_wh + 2 * terms.late_stop_wh:
        return True
    for slot, wh in session.targets.items():
        if (missing := wh - taken - terms.late_stop_wh) > 0:
            if slot <= terms.slot_at(heard):
                return slot < terms.slot_at(heard - CATCH_UP_SECONDS)
            seconds = terms.seconds_in(slot, heard, leaves_at(session))
            return missing > terms.late_stop_wh + car_watts(session) * seconds // 3600
    return False
