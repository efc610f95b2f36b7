"""A car that stays past its leaving time, or comes back at once, and what it still needs."""

from typing import NamedTuple

from msgspec.structs import replace

from charger_agent.logic.battery import Battery
from charger_agent.logic.profile import DriverNeed
from charger_agent.logic.session import RUNNING_LATE_SECONDS, Overdue, Session
from protocol.terms import Terms

SLACK_WH = 100
"""Less than this is not worth starting the car for."""


class Remainder(NamedTuple):
    need: DriverNeed
    overdue: Overdue | None = None
    earlier_wh: int = 0
    battery: Battery | None = None


def note_shortfall(session: Session, now: float) -> None:
    """From the leaving time on, missing must-have energy is overdue, until it is in."""
    need, done = session.need, session.metering.charged_wh
    short = need.must_wh - done > SLACK_WH and not session.car.full
    if now >= need.leave_at and short:
        session.overdue = Overdue(need.must_wh, need.must_price)
    elif session.overdue and (
        session.car.full or done >= session.overdue.until_wh - _slack(session)
    ):
        session.overdue = None


def _slack(session: Session) -> int:
    return 0 if session.car.amps else SLACK_WH


def ends_at(session: Session, terms: Terms | None) -> int:
    if session.metering.legs is None:
        return 0  # It was stored before there were legs, and is billed as it began.
    end = session.need.leave_at + RUNNING_LATE_SECONDS
    return min(end, session.metering.plugged_at + terms.longest_stay_seconds) if terms else end


def remainder(session: Session, upcoming: DriverNeed, now: float) -> Remainder:
    """For the session that follows. `upcoming` is the profile's next need."""
    done, overdue = session.metering.charged_wh, session.overdue
    since_plug_in = session.earlier_wh + done
    if session.need.leave_at > now and not session.need.holiday and not upcoming.holiday:
        need = session.need.after(done, SLACK_WH)
    else:
        need = upcoming.after(since_plug_in, SLACK_WH)
    battery = Battery(session.battery.charge, session.battery.heard)
    if session.car.full or need.holiday:
        return Remainder(replace(need, must_wh=0, extra_wh=0), None, since_plug_in, battery)
    if overdue is not None:
        missing = overdue.until_wh - done
        overdue = Overdue(missing, overdue.price) if missing > SLACK_WH else None
    return Remainder(need, overdue, since_plug_in, battery)
