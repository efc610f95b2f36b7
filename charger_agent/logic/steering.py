"""One cycle with a car plugged in: see what the last command did, and give the next."""

import math
from dataclasses import replace

from charger_agent.logic import causes, legs, solar, street
from charger_agent.logic.arbiter import Arbiter
from charger_agent.logic.car import INTERRUPT_SECONDS
from charger_agent.logic.command import Command
from charger_agent.logic.home import Home
from charger_agent.logic.meter import FASTEST_WATTS
from charger_agent.logic.sensing import SETTLE_SECONDS
from charger_agent.logic.session import Reason, Session
from charger_agent.logic.sunshine import Sun
from charger_agent.logic.tenant import Access
from hw.interfaces import IDLE_WATTS, MeterReading, Pilot

# Not quite all that a slow meter has yet to show is counted on: an early stop means a restart.
_UNREAD_MARGIN_WH = 20


def is_drawing(state: Pilot, meter: MeterReading) -> bool:
    return state in (Pilot.C, Pilot.D) if meter.power_w is None else meter.power_w > IDLE_WATTS


def power_of(
    session: Session, home: Home, state: Pilot, meter: MeterReading
) -> tuple[float, float]:
    """Our best idea of the power, and the most that it could be. A reading may lag the state."""
    asking = state in (Pilot.C, Pilot.D)
    offered = home.wiring.watts(session.car.amps or home.wiring.max_amps) if asking else 0
    if (watts := meter.power_w) is None:
        car = session.car
        shown = car.amps * (car.watts_per_amp or 0) or math.inf
        watts = min(offered, home.most_watts, car.watts or shown)
        # The box may ignore its limit.
        offered = home.wiring.watts(home.wiring.max_amps) if asking else 0.0
    watts = min(watts, FASTEST_WATTS) if watts > IDLE_WATTS else 0
    return watts, max(watts, offered)


def sense(
    session: Session, home: Home, now: float, state: Pilot, meter: MeterReading
) -> tuple[Pilot, MeterReading]:
    """The state and the reading to go by."""
    senses, guard = session.senses, session.meter
    doubted = senses.doubted
    state, meter = senses.judge(now, state, meter, session.car.amps, guard)
    if senses.doubted and not doubted and not guard.watts:
        since = max(senses.changed_at, now - SETTLE_SECONDS)
        guard.count_unshown(since, power_of(session, home, state, meter)[0])
    return state, meter


def steer(
    session: Session,
    home: Home,
    now: float,
    state: Pilot,
    meter: MeterReading,
    limit_w: float,
    time_lost: bool,
    access: Access | None = None,
    sun: Sun | None = None,
) -> Command:
    car, wish, drawing = session.car, session.charge_now, is_drawing(state, meter)
    unread_wh = max(0, session.meter.unread_wh - _UNREAD_MARGIN_WH)
    arbiter = Arbiter(session, home, now, limit_w, int(unread_wh), time_lost)
    car.see(now, drawing, meter.power_w, 1.2 * home.wiring.watts(1), arbiter.total_wh)
    if session.withheld and not drawing:
        car.drew, car.full, car.stopped_at = False, False, None  # The car has had no say.
    if drawing and car.amps >= arbiter.full_amps:
        car.measure(now, meter.power_w, session.metering.charged_wh, home.wiring.watts(car.amps))
    if access is not None:
        session.appetite.see(now, car.amps, drawing, meter.power_w, home.wiring.volts)
        car.watts = session.appetite.content_watts or car.watts
    session.share = street.sure_share(arbiter, access) if access else None
    if wish and (now >= wish.until or arbiter.total_wh >= wish.until_wh):
        session.charge_now = None
    watts = power_of(session, home, state, meter)[0] if meter.power_w is None else meter.power_w
    session.watts = max(0, round(watts))

    session.drawing_since = (session.drawing_since or now) if drawing else None
    sun_review_at = math.inf
    if sun is not None or session.sunshine:
        sun_review_at = solar.watch(arbiter, sun or Sun(), drawing, meter.power_w)
    command = arbiter.decide(state.plugged_in is None)
    reach_watts = arbiter.most_amps * arbiter.watts_per_amp if command.amps else 0
    if access is not None:
        command = street.fit(arbiter, command, access)
    else:
        session.held_by_street, session.turn_at = False, None
    held_back = arbiter.most_amps < home.wiring.max_amps
    legs.follow(session, home, now, command.reason, drawing, reach_watts if held_back else math.inf)
    session.reason, session.owed_watts = command.reason, command.owed_watts
    session.allowed_wh = max(session.allowed_wh, command.until_wh)

    session.trouble = causes.trouble(session, now, state, meter)
    if command.amps or not (session.meter.unread_wh or session.meter.is_behind(meter.taken_at)):
        session.late_cause = command.reason if command.reason.outside_auction else None
    if not command.amps:
        car.wakes_in_a_row = 0
    elif command.reason is not Reason.TRIAL and car.wake(now, home.car):
        woken = Command(0, command.reason, car.woken_at + INTERRUPT_SECONDS, interrupt=True)
        command = replace(woken, watts=command.watts, want=command.want)
    car.offer(now, command.amps)
    review_at = min(command.review_at, car.next_review(now), legs.next_review(session, now))
    review_at = min(review_at, sun_review_at, session.senses.next_review(now, drawing))
    return replace(command, review_at=review_at)
