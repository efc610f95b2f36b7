"""What a driver asks for, as `fairplug-agent need` and `charge-now` put it."""

from collections.abc import Callable
from datetime import tzinfo

from charger_agent.logic.requests import ChangeNeed, Request, StartCharging, StopCharging
from charger_agent.logic.session import Session
from charger_agent.logic.whole_stay import changed_need
from protocol.parsing import InputError
from service.local_time import TimeOfDay

Ask = Callable[[Session, float, tzinfo], Request]
"""Makes the request from the stay, the time and the home's zone."""


def need(
    by: TimeOfDay | None = None,
    kwh: float | None = None,
    up_to: int | None = None,
    percent: int | None = None,
    now_percent: int | None = None,
) -> Ask:
    """What is not given stays. `kwh` counts from plug-in."""

    def ask(session: Session, now: float, zone: tzinfo) -> Request:
        asked = {
            "leave_at": None if by is None else by.next_after(now, zone),
            "must_wh": None if kwh is None else round(1000 * kwh),
            "must_price": up_to,
            "percent": percent,
        }
        changes = {key: int(new) for key, new in asked.items() if new is not None}
        try:
            changed = changed_need(session, **changes, holiday=False)
        except ValueError as error:
            raise InputError(str(error)) from None
        if changed.leave_at <= now:
            raise InputError("the leaving time has passed, so give a new one with `by`")
        return ChangeNeed(session.id, changed, now_percent)

    return ask


def charge_now(kwh: float | None = None) -> Ask:
    """By default, what is missing."""
    wh = None if kwh is None else round(1000 * kwh)
    return lambda session, now, zone: StartCharging(session.id, wh)


def stop_charging() -> Ask:
    return lambda session, now, zone: StopCharging(session.id)
