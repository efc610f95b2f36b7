"""The meter decides: between the mechanism's whole units and the watt-hours that cars take."""

import dataclasses
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import pairwise

from msgspec.structs import replace

from aggregator.market.session import Session
from aggregator.mechanism import Supply
from protocol.messages import Metering, Reading
from protocol.terms import Terms

CATCH_UP_SHARE = 0.15
"""A shortfall that a car makes up within its next slot: 16 A gives a fifth more than a unit."""


def expected_wh(session: Session, slot: int) -> int:
    """The auction energy that should be in when `slot` starts.

    A gate comes before the running slot ends, and a silent agent follows its plan. So the car is
    taken to have charged as commanded since its last reading.
    """
    terms, metering = session.terms, session.metering
    wh = metering.auction_wh
    full_slot_wh = terms.unit_wh * (session.bid.rate if session.bid else 1)
    full_slot_wh = max(full_slot_wh, session.watts * terms.slot_seconds // 3600)
    for earlier, target in sorted(session.targets.items()):
        unread = min(terms.slot_seconds, terms.start_of(earlier + 1) - metering.latest.at)
        if earlier < slot and unread > 0:
            wh = max(wh, min(target, wh + full_slot_wh * unread // terms.slot_seconds))
    whole = round(wh / terms.unit_wh) * terms.unit_wh
    return whole if abs(wh - whole) <= terms.late_stop_wh else wh


def set_targets(
    session: Session, slot: int, plan: Sequence[int], promise: int, ceiling: int | None = None
) -> None:
    """Replace the targets from `slot` on with `plan`, which gives units for each slot.

    A part-delivered unit is planned again whole, and a slow car spends that slot on the next too.
    """
    unit_wh, wh = session.terms.unit_wh, expected_wh(session, slot)
    if (lacking := -wh % unit_wh) <= CATCH_UP_SHARE * unit_wh:
        wh += lacking
    session.targets = {s: target for s, target in session.targets.items() if s < slot}
    for planned, units in enumerate(plan, slot):
        if units:
            most = promise if planned > slot or ceiling is None else ceiling
            wh = session.targets[planned] = min(wh + units * unit_wh, most * unit_wh)
            session.allowance[planned] = max(wh, session.allowance.get(planned, 0))


def beside_outside_draws(supply: Supply, sessions: Iterable[Session], terms: Terms) -> Supply:
    """The supply that the scheduler sees: energy outside the auction uses up the feeder too."""
    drawn: Counter[int] = Counter()
    for since, draw in (each.outside for each in sessions if each.live and each.outside):
        until = since + 3600 * draw.wh // draw.watts
        for slot in range(supply.first_slot, min(supply.end_slot, terms.slot_at(until) + 1)):
            seconds = min(until, terms.start_of(slot + 1)) - max(since, terms.start_of(slot))
            drawn[slot] += max(0, seconds) * draw.watts // 3600
    curves = list(supply.curves)
    for slot, wh in drawn.items():
        if (limit := supply[slot].limit) is not None:
            units = math.ceil((wh - terms.late_stop_wh) / terms.unit_wh)
            lowered = dataclasses.replace(supply[slot], limit=max(0, limit - units))
            curves[slot - supply.first_slot] = lowered
    return Supply(supply.first_slot, curves)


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
