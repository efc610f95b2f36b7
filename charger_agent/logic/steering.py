"""One cycle with a car plugged in: see what the last command did, and give the next."""

from charger_agent.logic.arbiter import Arbiter, Command
from charger_agent.logic.car import INTERRUPT_SECONDS
from charger_agent.logic.home import Home
from charger_agent.logic.meter import FASTEST_WATTS
from charger_agent.logic.session import Session
from hw.interfaces import IDLE_WATTS, MeterReading, Pilot

# Not quite all that a slow meter has yet to show is counted on: an early stop means a restart.
_UNREAD_MARGIN_WH = 20
_STUCK_METER_SECONDS = 600


def is_drawing(state: Pilot, meter: MeterReading) -> bool:
    return state in (Pilot.C, Pilot.D) if meter.power_w is None else meter.power_w > IDLE_WATTS


def power_of(
    session: Session, home: Home, state: Pilot, meter: MeterReading
) -> tuple[float, float]:
    """Our best idea of the power, and the most that it could be. A reading may lag the state."""
    asking = state in (Pilot.C, Pilot.D)
    offered = home.wiring.watts(session.car.amps or home.wiring.max_amps)
    watts = min(offered, home.most_watts) * asking if meter.power_w is None else meter.power_w
    watts = min(watts, FASTEST_WATTS) * (watts > IDLE_WATTS)
    return watts, max(watts, offered * asking)


def steer(
    session: Session,
    home: Home,
    now: float,
    state: Pilot,
    meter: MeterReading,
    limit_w: float,
    time_lost: bool,
) -> Command:
    car, wish = session.car, session.charge_now
    drawing = is_drawing(state, meter)
    car.see(now, drawing, meter.power_w, 1.2 * home.wiring.watts(1))
    unread_wh = max(0, session.meter.unread_wh - _UNREAD_MARGIN_WH)
    if wish and (now >= wish.until or session.metering.total_wh + unread_wh >= wish.until_wh):
        session.charge_now = None
    session.watts = max(0, round(meter.power_w or 0))

    unmoved = now - max(session.meter.moved_at, session.drawing_since or now)
    session.drawing_since = (session.drawing_since or now) if drawing else None
    command = Arbiter(session, home, now, limit_w, int(unread_wh), time_lost).decide(
        state.plugged_in is None
    )

    session.trouble = car.trouble(now) if state.plugged_in else None
    if drawing and unmoved > _STUCK_METER_SECONDS:
        session.trouble = "the car is charging, but the meter gives no believable reading"
    if not command.amps:
        car.wakes_in_a_row = 0
    elif car.wake(now, home.car):
        command = Command(0, command.reason, car.woken_at + INTERRUPT_SECONDS, interrupt=True)
    car.offer(now, command.amps)
    return command
