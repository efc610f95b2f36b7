"""From "80%" to must-have energy.

Each change of the need ends a leg. So the first charge that is known sets it, and later ones
correct it only a few times: when it is far out, and towards the end.
"""

from msgspec.structs import replace

from charger_agent.logic.battery import Charge
from charger_agent.logic.car import CarSettings
from charger_agent.logic.profile import MAX_KWH, DriverNeed
from charger_agent.logic.session import Session
from charger_agent.logic.whole_stay import wh_since_plug_in

NEAR_PERCENT, FAR_PERCENT = 1.2, 10
"""Cars tell whole percents, so an error of one is none."""
LAST_STRETCH = 0.75
MAX_CORRECTIONS, CORRECTION_GAP_SECONDS = 3, 1800
BEGUN_WH = 500
"""More than a trial offer puts in."""


def present_percent(session: Session, car: CarSettings) -> float | None:
    return session.battery.percent(car, wh_since_plug_in(session))


def told_charge(session: Session, percent: float) -> Charge:
    return Charge(percent, wh_since_plug_in(session))


def aimed(
    need: DriverNeed, session: Session, car: CarSettings, charge: Charge | None
) -> DriverNeed:
    """With the energy that reaches its percentage. Without a charge, its kWh stand."""
    if need.percent is None or charge is None or not car.battery_kwh or need.holiday:
        return need
    since_plug_in = charge.at_wh + (need.percent - charge.percent) * car.wh_per_percent
    wh = min(1000 * MAX_KWH, max(0, round(since_plug_in - session.earlier_wh)))
    return replace(need, must_wh=wh if charge.dated else max(wh, need.must_wh))


def take_word(session: Session, word: Charge | None) -> None:
    battery, known = session.battery, session.battery.charge
    if word is None or (known and not word.dated):
        return
    unsure = known is not None and not known.dated
    if word.percent != battery.heard or unsure:
        battery.charge, battery.heard = word, word.percent
        battery.aimed &= not unsure


def follow(session: Session, car: CarSettings, now: float) -> None:
    battery, need, done = session.battery, session.need, session.metering.charged_wh
    if need.percent is None or battery.charge is None or not car.battery_kwh:
        return
    if now >= need.leave_at or session.car.full:
        return
    better = aimed(need, session, car, battery.charge)
    if not battery.aimed:
        session.need, battery.aimed, battery.corrections = better, True, 0
        return
    error = abs(max(done, better.must_wh) - max(done, need.must_wh)) / car.wh_per_percent
    if error <= NEAR_PERCENT:
        return
    telling = error > FAR_PERCENT or not BEGUN_WH < done < LAST_STRETCH * need.must_wh
    rested = now >= battery.corrected_at + CORRECTION_GAP_SECONDS
    spare = battery.corrections < MAX_CORRECTIONS
    if better.must_wh <= done or (telling and (done <= BEGUN_WH or (rested and spare))):
        session.need = better
        if done > BEGUN_WH:
            battery.corrections, battery.corrected_at = battery.corrections + 1, int(now)
