"""Where legs begin and end.

A leg lends room only while the car is seen, and takes what the plan offers it. Whatever else the
driver does ends it, as if the car had left. So cheap time that was passed over can never lend its
price to energy that is asked for, or let in, later.
"""

import math

from msgspec.structs import replace

from charger_agent.logic.booking import LAST_COMMAND_SECONDS
from charger_agent.logic.home import Home
from charger_agent.logic.session import Reason, Session
from protocol.messages import MAX_ITEMS, Leg

MISSED_SECONDS = 120
"""A leg ends once the car has left this much of its power untaken."""
START_SECONDS = 30
"""What a car may take to start, without that counting."""
TOLERANCE = 0.1
"""A power within this share of another is the same."""
SLOWER = 0.05
"""A car that takes this much less of a full offer than it did has refused the rest."""
ANSWER_SECONDS = 60
"""A leg that began under the old plan, no longer ago than this, counts as the new plan's."""

_IDLE = (Reason.SOON, Reason.LATER, Reason.SHORT, Reason.DONE, Reason.NO_PLAN, Reason.HOLIDAY)


def car_watts(session: Session, home: Home) -> int:
    """What the car can be counted on to take."""
    phases = home.wiring.volts * home.wiring.max_amps * (session.appetite.likely_phases or 0)
    known = (home.most_watts, session.car.watts, limit_watts(session, home), phases)
    return round(min(each for each in known if each))


def limit_watts(session: Session, home: Home) -> float:
    """What the home's fuse or power limit can be counted on to leave."""
    usual = home.wiring.watts(session.usual_amps) if session.usual_amps else math.inf
    return min(usual, session.held_watts or math.inf)


def count_on(session: Session, home: Home, usual_amps: int | None) -> None:
    """A car that was measured under a lower limit may be faster than it could show."""
    before, session.usual_amps = session.usual_amps, usual_amps
    if before and (usual_amps or home.wiring.max_amps) > before:
        session.car.doubt_power(before * home.wiring.volts)


def count_missed(session: Session, since: float, now: float, watts: float) -> None:
    """`watts` is the most that the car can have taken from `since` to `now`."""
    seconds = now - max(since, session.car.offered_at + START_SECONDS)
    if session.leg and seconds > 0 and watts < (1 - TOLERANCE) * session.owed_watts:
        session.missed_wh += (session.owed_watts - watts) * seconds / 3600


def next_review(session: Session, now: float) -> float:
    """When the running leg would end, if nothing changed."""
    if (leg := session.leg) is None:
        return math.inf
    if session.watts >= (1 - TOLERANCE) * session.owed_watts:
        return leg.end
    spare = MISSED_SECONDS * leg.watts - 3600 * session.missed_wh
    return min(leg.end, now + 1 + max(0, spare) / (session.owed_watts - session.watts))


def follow(
    session: Session, home: Home, now: float, reason: Reason, drawing: bool, reach_watts: float
) -> None:
    """After each decision. `reach_watts` is what the home's own limit leaves the car."""
    if drawing:
        session.stalled_since = None
    if reason is Reason.FAULT or session.stalled_since is not None:
        session.time_lost_to = session.time_lost_to if reason in _IDLE else reason
    if session.held_watts and reach_watts > (1 + TOLERANCE) * session.held_watts:
        session.held_watts = None
    lends = now < session.plan_ends and not reason.outside_auction and reason is not Reason.FAULT
    if leg := session.leg:
        if 3600 * session.missed_wh >= MISSED_SECONDS * leg.watts:
            end(session, now - 3600 * session.missed_wh / max(1, leg.watts))
            session.stalled_since = None if drawing else now
            session.held_watts = reach_watts if 0 < reach_watts < leg.watts else None
        elif not lends or not _goes_on(session, home, leg, now):
            end(session, now)
    if lends and session.leg is None and session.stalled_since is None:
        _begin(session, home, int(now))


def lose_sight(session: Session, since: float, watts: int, booked_wh: int | None) -> None:
    """Nobody saw the car after `since`. What it took of its last command extends that."""
    seconds = LAST_COMMAND_SECONDS if booked_wh is None else 3600 * booked_wh / max(1, watts)
    end(session, min(session.meter.looked_at, since + (seconds if watts else 0)))


def end(session: Session, at: float) -> None:
    """A leg with no energy is dropped."""
    if (leg := session.leg) is None:
        return
    metering, on_its_way = session.metering, session.meter.unread_wh
    legs = (metering.legs or ())[:-1]
    flowing = at > leg.start and (on_its_way or session.watts or session.unseen)
    if metering.auction_wh > leg.from_wh or flowing:
        legs += (replace(leg, end=max(leg.start, min(leg.end, int(at)))),)
    if session.unseen is None:
        session.allowed_wh = min(session.allowed_wh, metering.auction_wh + math.ceil(on_its_way))
    session.metering, session.leg_report = replace(metering, legs=legs), None


def _goes_on(session: Session, home: Home, leg: Leg, now: float) -> bool:
    """Whether it does. Either way it takes on the car's power, if that has just been learnt."""
    plan, report, car = session.plan, session.report, session.car
    assert plan is not None
    assert report is not None
    replanned = plan.revision != leg.revision and now > leg.start + ANSWER_SECONDS
    watts = min(leg.watts, round(car.most_watts)) if car.watts else leg.watts
    room = _room_watts(session, home)
    other_power = room > (1 + TOLERANCE) * leg.watts or room < (1 - SLOWER) * watts
    # Planned for as a fast car, it has passed over hours that a slow one would have been given.
    other_power |= watts < (1 - TOLERANCE) * leg.watts and car.missed_a_trial(now)
    over = replanned or other_power or now >= leg.end or session.leg_report != report.revision
    revision, until = (leg.revision, leg.end) if over else (plan.revision, session.plan_ends)
    if (current := Leg(revision, leg.start, until, watts, leg.from_wh)) != leg:
        legs = (*(session.metering.legs or ())[:-1], current)
        session.metering = replace(session.metering, legs=legs)
    return not over


def _begin(session: Session, home: Home, now: int) -> None:
    metering, plan, report = session.metering, session.plan, session.report
    if metering.legs is None or plan is None or report is None:
        return
    legs, from_wh = metering.legs, metering.auction_wh
    start = max(now, legs[-1].end if legs else metering.plugged_at)
    if len(legs) == MAX_ITEMS:
        legs, start, from_wh = legs[:-1], legs[-1].start, legs[-1].from_wh
    if start < session.plan_ends:
        leg = Leg(plan.revision, start, session.plan_ends, _room_watts(session, home), from_wh)
        session.metering = replace(metering, legs=(*legs, leg))
        session.leg_report, session.missed_wh = report.revision, 0


def _room_watts(session: Session, home: Home) -> int:
    cap = session.plan.terms.cap_watts if session.plan else math.inf
    return round(min(car_watts(session, home), cap))
