"""Moving a session's records when the clock that dated them turns out to have been wrong."""

from msgspec.structs import replace

from charger_agent.logic import legs
from charger_agent.logic.session import Session


def move_in_time(session: Session, seconds: int, latest: int, since: int = 0) -> None:
    """Add `seconds` to every time from `since`, up to `latest`."""

    def moved(at: float) -> int:
        return max(0, min(latest, int(at) + seconds if at >= since else int(at)))

    legs.end(session, session.meter.looked_at)
    old = session.metering
    session.metering = replace(
        old,
        plugged_at=min(latest, old.plugged_at) if since else moved(old.plugged_at),
        readings=tuple(replace(each, at=moved(each.at)) for each in old.readings),
        left_at=old.left_at and moved(old.left_at),
        # A leg keeps its length: the time that the clock skipped was not seen.
        legs=old.legs
        and tuple(
            replace(
                leg,
                start=moved(leg.start),
                end=min(moved(leg.end), moved(leg.start) + leg.end - leg.start),
            )
            for leg in old.legs
        ),
    )
    session.reported_at, session.unplugged_at = map(
        moved, (session.reported_at, session.unplugged_at)
    )
    session.meter.looked_at, session.meter.restarted = moved(session.meter.looked_at), True
    session.meter.unread_since, session.senses.changed_at = None, moved(session.senses.changed_at)
    session.senses.counter = None
    if session.unseen is not None:
        unseen = session.unseen
        session.unseen = replace(unseen, since=moved(unseen.since), until=moved(unseen.until))
