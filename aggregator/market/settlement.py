"""Billing a session, also when its charger cannot be believed or is gone."""

from itertools import pairwise
from typing import NamedTuple

from msgspec.structs import replace

from aggregator.market.energy import as_commanded
from aggregator.market.household import shares
from aggregator.market.session import MarketSession
from protocol.billing import FAILSAFE, draw_up
from protocol.messages import MAX_ITEMS, Bill, Metering, Reading

MAX_BILLABLE_WATTS = 50_000
"""Twice what three phases carry at 32 A."""
MAX_SESSION_WH = 1_000_000
SLACK_WH = 1000


class Settle(NamedTuple):
    """The operator's order to bill a session from its last readings, or for at most `wh`."""

    charger: str
    session: str
    wh: int | None = None


def impossible(metering: Metering) -> str | None:
    """Since the plug-in, as a meter that was away brings much energy in one reading."""
    # What flowed while an agent and its clock were off is dated by guess.
    undated = any(each.cause == FAILSAFE for each in metering.spells)
    for reading in metering.readings:
        wh = reading.meter_wh - metering.start_wh
        until = max(reading.at, metering.left_at or 0) if undated else reading.at
        seconds = until - metering.plugged_at
        if wh > min(MAX_SESSION_WH, SLACK_WH + MAX_BILLABLE_WATTS * seconds / 3600):
            return f"its meter claims {wh / 1000:,.1f} kWh in {seconds / 60:,.0f} minutes"
    return None


def bill_for(session: MarketSession) -> Bill:
    terms, bid, metering = session.terms, session.bid, session.metering
    slot_left = terms.slot_up_to(metering.left_at or 0)
    # The agent sees the plug go a moment before it takes its last reading.
    until = max(slot_left, terms.slot_up_to(metering.latest.at))
    prices = {slot: each for slot, each in session.prices.items() if slot <= until}
    window = (terms.slot_at(metering.plugged_at), slot_left)
    if session.whole_slots:
        window = (bid.first_slot, bid.last_slot) if bid else (slot_left + 1, slot_left)
        prices = {slot: each[: bid.rate if bid else 1] for slot, each in prices.items()}
    bill = draw_up(session.id, terms, as_commanded(session), *window, prices, shares(session))
    at_cost = tuple(slot for slot in session.at_cost if slot in prices)
    curtailed_wh = max(session.curtailed_wh, session.cut_by_leaving_wh)
    return replace(bill, curtailed_wh=curtailed_wh, at_cost=at_cost)


def closed(metering: Metering, now: int, most_wh: int | None = None) -> Metering:
    """As it stands, with the car taken to have stayed until `now`, which is best for its driver."""
    readings, outside = [], 0
    for old, new in pairwise((metering.opening, *metering.readings)):
        cap = new.meter_wh if most_wh is None else metering.start_wh + most_wh
        kept = min(new.meter_wh, cap) - min(old.meter_wh, cap)
        outside += min(kept, new.outside_wh - old.outside_wh)
        readings.append(Reading(new.at, min(new.meter_wh, cap), outside))
    left_at = metering.left_at or max(now, metering.latest.at)
    return replace(metering, readings=tuple(readings), left_at=left_at)


def continued_to(metering: Metering, later: Metering) -> Metering:
    """With the same meter's next known value as a last reading, if that can be so."""
    last = metering.latest
    meter_wh = later.start_wh - metering.own_wh
    if later.plugged_at < last.at or meter_wh <= last.meter_wh:
        return metering
    reading = Reading(later.plugged_at, meter_wh, last.outside_wh)
    step = Metering(
        plugged_at=last.at,
        start_wh=last.meter_wh,
        readings=(Reading(reading.at, reading.meter_wh),),
    )
    return (
        metering
        if impossible(step)
        else replace(metering, readings=(*metering.readings[: MAX_ITEMS - 1], reading))
    )
