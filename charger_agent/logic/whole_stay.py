"""A driver counts energy from plug-in. A session counts from its own start, which may be later."""

from msgspec.structs import replace

from charger_agent.logic.profile import DriverNeed
from charger_agent.logic.session import Session


def wh_since_plug_in(session: Session) -> int:
    return session.earlier_wh + session.metering.charged_wh


def stay_need(session: Session) -> DriverNeed:
    """The session's need as the driver counts it."""
    return replace(session.need, must_wh=session.earlier_wh + session.need.must_wh)


def changed_need(session: Session, **changes: int | None) -> DriverNeed:
    """The session's need after a driver's changes, whose energies count from plug-in."""
    if "must_wh" in changes:
        changes.setdefault("percent", None)
    return replace(stay_need(session), **changes).after(session.earlier_wh)
