"""Why a car that should charge does not, in words for the driver and the operator."""

from charger_agent.logic.car import RESPONSE_SECONDS, TAKES_NOTHING
from charger_agent.logic.session import Reason, Session
from hw.interfaces import MeterReading, Pilot

DEAD_METER = (
    "the wallbox has shown the car charging, but the meter gives no believable reading, "
    "so charging goes by power and time"
)
WITHHELD = (
    "the wallbox offers no current though it was told to: "
    "it may want a card, or have a lock, a timer or a limit of its own"
)
FULL_SHARE = 0.95
"""A car that has this much of its must-have energy and takes no more is most likely full."""
_FAULTS = {
    Pilot.E: "the wallbox reports a fault (state E): a short in the cable or the car, or no power",
    Pilot.F: "the wallbox reports a fault (state F)",
}


def fault(state: Pilot | None) -> str | None:
    return _FAULTS.get(state) if state else None


def trouble(session: Session, now: float, state: Pilot, meter: MeterReading) -> str | None:
    """What somebody must mend."""
    car = session.car
    if session.meter.is_dead(now, power_known=bool(meter.power_w)):
        return DEAD_METER
    if not state.plugged_in:
        return None
    # Neither a wake-up nor an offer that the street has taken back clears it.
    refusing = (car.wakes_in_a_row > 1 or session.appetite.refusals) and not (car.drew or car.full)
    if session.withheld and (refusing or now >= car.obeyed_at + RESPONSE_SECONDS):
        return WITHHELD
    found = car.trouble(now) or (TAKES_NOTHING if refusing else None)
    all_but_done = 0 < FULL_SHARE * session.need.must_wh <= session.metering.charged_wh
    return None if found == TAKES_NOTHING and all_but_done else found


def has_stopped(session: Session, now: float) -> bool:
    """The car took power under this offer, and has given up."""
    car = session.car
    idle = bool(car.amps) and car.drew and now >= car.obeyed_at + RESPONSE_SECONDS
    return idle and not session.withheld


def hindrance(session: Session, now: float) -> str | None:
    """What holds the car back, though nothing is broken."""
    if session.reason is Reason.LIMITED:
        return "paused by the home's power limit or its fuse"
    if session.held_by_street and not session.car.amps:
        return "the street is full"
    return "the car has stopped by itself, and may be full" if has_stopped(session, now) else None
