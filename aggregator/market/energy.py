"""The meter decides: what a car has taken since it last said, and what was commanded at all."""

from itertools import pairwise

from msgspec.structs import replace

from aggregator.market.session import MarketSession
from protocol.messages import Metering, Reading


def heard_until(session: MarketSession) -> int:
    return max(session.looked_at, session.metering.latest.at)


def taken_wh(session: MarketSession) -> int:
    """The auction energy when it was last heard. A counter that is a little behind is as good."""
    lags = session.unread_wh > session.terms.late_stop_wh and session.outside is None
    return session.metering.auction_wh + (session.unread_wh if lags else 0)


def busy_until(session: MarketSession) -> int:
    """When its energy outside the auction will be in."""
    if session.outside is None:
        return 0
    since, draw = session.outside
    return since + 3600 * draw.wh // draw.watts


def expected_wh(session: MarketSession, moment: int, watts: int) -> int:
    """The auction energy that should be in at `moment`, if the car can take `watts`.

    A gate comes before the running slot ends, and a silent agent follows its plan. So the car is
    taken to have charged as commanded since its last reading, and to be on course for its target.
    """
    terms, wh, since = session.terms, taken_wh(session), heard_until(session)
    if session.stalled:
        return wh
    leave_at = session.plan.leave_at if session.plan and session.plan.leave_at else 2**40
    # An agent from before legs finishes its unit in the next slot.
    close_wh = terms.unit_wh // 2 if session.whole_slots else terms.late_stop_wh
    for index, (slot, target) in enumerate(session.targets.items()):
        unread, end = terms.seconds_in(slot, since, moment), terms.start_of(slot + 1)
        if not index and since < end <= moment and not session.whole_slots:
            unread = end - since  # The last past target stands for all before it.
        if target > wh and unread:
            left = terms.seconds_in(slot, moment, leave_at)
            on_course = min(watts * unread // 3600, target - wh - watts * left // 3600)
            wh = min(target, wh + max(on_course, session.watts * unread // 3600))
            wh = target if not left and target - wh <= close_wh else wh
    return wh


def as_commanded(session: MarketSession) -> Metering:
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
