"""Following the sun: when the car starts, rides out a cloud and stops, and when the plan waits."""

import math

from charger_agent.logic.command import Command, Moment
from charger_agent.logic.fallback import SLOW_CAR_W
from charger_agent.logic.legs import car_watts
from charger_agent.logic.rollover import SLACK_WH
from charger_agent.logic.session import Reason
from charger_agent.logic.sunshine import MARGIN_WATTS, RAISE_SECONDS, Sun, Sunshine

START_SECONDS, RESUME_SECONDS = 120, 300
"""How long there must have been enough, before a first start and before the end of a pause."""
CLOUD_SECONDS = 300
"""For this long the grid makes up the least current, to spare the car a pause."""
ROOM_MARGIN = 1.25
"""The plan waits only while later slots have this many times the room that it needs."""


def watch(at: Moment, sun: Sun, drawing: bool, watts: float | None) -> float:
    """Take in what the house's meter shows. Return when to look again."""
    session, wiring, now = at.session, at.home.wiring, at.now
    if (seen := session.sunshine) is None:
        seen = session.sunshine = Sunshine(steady_w=sun.spare_w)
        if sun.spare_w >= wiring.watts(wiring.min_amps) + MARGIN_WATTS:
            seen.sunny_since = now - RESUME_SECONDS  # A car that comes in sunshine need not wait.
    seen.appetite.see(now, session.car.amps, drawing, watts, wiring.volts)
    seen.see(now, sun, wiring.min_amps * at.most_watts_per_amp(seen.appetite))
    times = (
        now + sun.review_in,
        _starts_at(at, seen),
        seen.rise[0] + RAISE_SECONDS if seen.rise else math.inf,
        seen.appetite.next_review(now),
    )
    return min((each for each in times if each > now), default=math.inf)


def follow(at: Moment, seen: Sunshine) -> Command | None:
    session, need, car = at.session, at.session.need, at.session.car
    running = session.reason is Reason.SOLAR and car.amps > 0
    missing = session.wanted_wh - at.total_wh
    if need.holiday or car.full or missing <= (0 if running else SLACK_WH):
        return None
    if running:
        until = (seen.cloudy_since or math.inf) + CLOUD_SECONDS
    elif is_up(at, seen) and _may_start(at):
        until = math.inf
    else:
        return None
    if at.now >= until:
        return None
    amps = seen.steady_w // at.most_watts_per_amp(seen.appetite)
    command = at.charge(missing, Reason.SOLAR, amps)
    return Command(command.amps, Reason.SOLAR, min(command.review_at, until))


def is_up(at: Moment, seen: Sunshine) -> bool:
    """There has been enough for the car, for long enough to start it."""
    return at.now >= _starts_at(at, seen)


def speed_matters(at: Moment) -> bool:
    """Sunshine hides the car's full power. It must be known once a slow car could end up short."""
    need = at.session.need
    room_wh = _sure_watts(at) * (need.leave_at - at.now) / 3600
    return at.session.reason is Reason.TRIAL or room_wh < ROOM_MARGIN * (need.must_wh - at.total_wh)


def plan_can_wait(at: Moment) -> bool:
    """Whether later slots, at the driver's prices, can still bring what the plan would."""
    session, plan = at.session, at.session.plan
    if plan is None or session.overdue or at.market_is_silent or plan.curtailed_wh:
        return False
    if not session.car.may_pause(at.home.car):
        return False
    terms, left = plan.terms, session.need.after(at.total_wh)
    watts = min(_sure_watts(at), terms.cap_watts, at.limit_w)
    if session.share is not None:
        watts = min(watts, session.share.watts)
    tiers = max(1, math.ceil(watts / terms.tier_watts))
    begin = terms.start_of(terms.slot_at(at.now) + 1)
    prices = {each.slot: each.prices for each in (*plan.estimates, *plan.prices)}

    def room(per_kwh: int) -> float:
        most = terms.bounded_per_unit(per_kwh)
        seconds = sum(
            terms.seconds_in(slot, begin, session.plan_ends)
            for slot, each in prices.items()
            if each and max(each[:tiers]) <= most
        )
        return watts * seconds / 3600 / ROOM_MARGIN

    promised = min(left.must_wh + left.extra_wh, plan.promised_wh - at.auction_wh)
    extra_fits = room(left.extra_price) >= promised - left.must_wh
    return extra_fits and room(left.must_price) >= max(left.must_wh, promised)


def _sure_watts(at: Moment) -> float:
    car, watts = at.session.car, car_watts(at.session, at.home)
    return watts if car.watts or at.home.car.kw else min(watts, max(SLOW_CAR_W, car.most_watts))


def _starts_at(at: Moment, seen: Sunshine) -> float:
    car = at.session.car
    wait = RESUME_SECONDS if car.pauses and not car.amps else START_SECONDS
    return (seen.sunny_since or math.inf) + wait


def _may_start(at: Moment) -> bool:
    """The last start that the car allows is kept for the must-have energy."""
    car, most = at.session.car, at.home.car.most_pauses
    if most is None or car.amps or car.pauses < most:
        return True
    return car.pauses == most and at.total_wh >= at.session.need.must_wh - SLACK_WH
