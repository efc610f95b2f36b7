"""Following the plan: from a slot's target to a current, with few pauses, and the trial offer."""

import math
import zlib
from dataclasses import replace

from charger_agent.logic.command import Command, Moment
from charger_agent.logic.legs import car_watts
from charger_agent.logic.session import Reason
from protocol.messages import Plan, Target
from protocol.terms import CROWDED_MARGIN_SECONDS, DEADLINE_MARGIN_SECONDS

START_MARGIN_SECONDS = 20
SHORTEST_PAUSE_SECONDS = 300
STEADY_SECONDS = 60
"""This close to a slot's end, a watt-hour more or less must not move the current."""
FULL_SHARE = 0.97
TRIAL_WH = 400
LEAST_TRIAL_WH = 100


def try_the_car(at: Moment, running_too: bool = False) -> Command | None:
    """A short full offer as soon as the ceiling allows, so that the plan knows the car's power."""
    session, plan, car = at.session, at.session.plan, at.session.car
    if plan is None or not session.answered or at.now >= session.plan_ends:
        return None
    until_wh = min(plan.ceiling_wh, plan.promised_wh, at.auction_wh + TRIAL_WH)
    allowed = plan.terms.slot_at(at.now) == plan.fixed_through and at.most_amps >= at.full_amps
    least = 1 if session.reason is Reason.TRIAL else LEAST_TRIAL_WH
    allowed = allowed and until_wh - at.auction_wh >= least
    if allowed and car.on_trial(at.now, at.home.car, running_too):
        command = at.charge(until_wh - at.auction_wh, Reason.TRIAL, at.top_amps)
        review_at = min(command.review_at, car.trial_ends)
        return replace(command, review_at=review_at, until_wh=until_wh)
    if session.reason is Reason.TRIAL and car.watts is None and at.now < car.trial_ends:
        car.put_off_trial()
    return None


def follow_plan(at: Moment) -> Command | None:
    session, plan = at.session, at.session.plan
    if plan is None or at.now >= session.plan_ends:
        return None
    slot, charging = plan.terms.slot_at(at.now), session.reason is Reason.PLAN
    # A car that is full a few watt-hours early has refused nothing, so it is offered no more.
    near_wh = 0 if charging and session.drawing_since else plan.terms.late_stop_wh
    if (target := session.target(slot)) is None:
        # A missed target is made up if the car is at it, or if the market cannot plan it again.
        past = session.past_target(slot) if charging or at.market_is_silent else None
        missing = past.wh - at.auction_wh if past else 0
        if past is None or missing <= near_wh:
            return None
        return _towards(at, past, at.top_amps, _full_watts(at, plan))

    following = session.target(slot + 1)
    going_on = following is not None and following.wh > target.wh + plan.terms.late_stop_wh
    end = min(plan.terms.start_of(slot + 1), session.plan_ends - DEADLINE_MARGIN_SECONDS)
    if session.share is not None:
        end = min(end, session.plan_ends - CROWDED_MARGIN_SECONDS)
    missing = target.wh - at.auction_wh
    if near_wh and missing <= near_wh:
        return None
    if not charging and (start := _start_time(at, plan, target, end, going_on)) > at.now:
        return Command(0, Reason.SOON, start)
    if missing > 0:
        return _paced(at, plan, target, end - at.now, going_on)
    # A few seconds at the least current spare the car a pause.
    slowest = at.home.wiring.min_amps
    overshoot = slowest * at.watts_per_amp * (end - at.now) / 3600 - missing
    if going_on and overshoot <= plan.terms.late_stop_wh:
        return replace(at.charge(math.inf, Reason.PLAN, slowest), until_wh=target.wh)
    return None


def _paced(at: Moment, plan: Plan, target: Target, seconds: float, going_on: bool) -> Command:
    """Full power if the plan says so. Otherwise aim at the slot's very end."""
    full = _full_watts(at, plan)
    amp_seconds = 3600 * (target.wh - at.auction_wh) / at.watts_per_amp
    watts = min(full, amp_seconds * at.watts_per_amp / max(1, seconds))
    if (target.watts >= FULL_SHARE * full and not going_on) or seconds <= 0:
        return _towards(at, target, at.top_amps, watts)
    own_pace = at.session.reason is Reason.PLAN and at.session.share is None
    if seconds < STEADY_SECONDS and own_pace and at.session.car.amps:
        return _towards(at, target, at.session.car.amps, min(watts, at.session.owed_watts))
    amps = min(at.top_amps, math.ceil(amp_seconds / seconds - 0.02))
    command = _towards(at, target, at.top_amps if watts >= full else amps, watts)
    if watts >= full or amps <= at.home.wiring.min_amps:
        return command
    one_less_at = at.now + max(STEADY_SECONDS, 1 + amp_seconds - (amps - 1) * seconds)
    return replace(command, review_at=min(command.review_at, one_less_at))


def _towards(at: Moment, target: Target, amps: int, watts: float) -> Command:
    command = at.charge(target.wh - at.auction_wh, Reason.PLAN, amps)
    return replace(command, until_wh=target.wh, owed_watts=watts)


def _full_watts(at: Moment, plan: Plan) -> float:
    return min(car_watts(at.session, at.home), plan.terms.cap_watts)


def _start_time(at: Moment, plan: Plan, target: Target, end: int, going_on: bool) -> float:
    """A start may be put off, but never so far that the target is missed."""
    session, wiring, terms = at.session, at.home.wiring, plan.terms
    if at.most_amps < wiring.max_amps or session.share is not None:
        return at.now
    missing, full = target.wh - at.auction_wh, _full_watts(at, plan)
    latest = end - START_MARGIN_SECONDS
    delay = zlib.crc32(f"{session.id}/{target.slot}".encode()) % (
        at.home.car.start_delay_seconds + 1
    )
    start = min(terms.start_of(target.slot) + delay, latest - 1.05 * 3600 * missing / full)
    # A car that needs only a part of this slot takes the last part, and runs on into the next.
    if going_on and session.car.watts:
        watts = min(full, max(target.watts, wiring.min_amps * at.watts_per_amp))
        start = max(start, latest - 3600 * missing / watts)
    return at.now if session.car.amps and start < at.now + SHORTEST_PAUSE_SECONDS else start
