"""The meter decides: what a car has taken since it last said, and what was commanded at all."""

from itertools import pairwise

from msgspec.structs import replace

from aggregator.market.session import Session
from protocol.messages import Metering, Reading


def heard_until(session: Session) -> int:
    return max(session.looked_at, session.metering.latest.at)


def busy_until(session: Session) -> int:
    """When its energy outside the auction will be in."""
    if session.outside is None:
        return 0
    since, draw = session.outside
    return since + 3600 * draw.wh // draw.watts


def expected_wh(session: Session, moment: int, watts: int) -> int:
    """The auction energy that should be in at `moment`, if the car can take `watts`.

    A gate comes before the running slot ends, and a silent agent follows its plan. So the car is
    taken to have charged as commanded since its last reading.
    """
    terms, wh, since = session.terms, session.metering.auction_wh, heard_until(session)
    if session.stalled:
        return wh
    for slot, target in session.targets.items():
        if target > wh and (unread := terms.seconds_in(slot, since, moment)):
            over = terms.start_of(slot + 1) <= moment
            power = max(watts, session.watts) if over else session.watts
            wh = min(target, wh + power * unread // 3600)
            wh = target if over and target - wh <= terms.late_stop_wh else wh
    return wh


def as_commanded(session: Session) -> Metering:
    """The agent's metering, with any energy that no plan allowed moved outside the auction."""
    terms, metering = session.terms, session.metering
    readings, auction_wh = [], 0
    for old, new in pairwise((metering.opening, *metering.readings)):
        slot = terms.slot_up_to(new.at)
        commanded = max((wh for s, wh in session.allowance.items() if s <= slot), default=0)
        claimed = (new.meter_wh - old.meter_wh) - (new.outside_wh - old.outside_wh)
        auction_wh = min(auction_wh + claimed, commanded + terms.late_stop_wh if commanded else 0)
        readings.append(
            Reading(new.at, new.meter_wh, new.meter_wh - metering.start_wh - auction_wh)
        )
    return replace(metering, readings=tuple(readings))
