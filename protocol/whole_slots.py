"""The lines of a bill for an agent from before legs. It works them out just so, to check them.

Auction energy takes the lowest prices of the whole slots stayed, a unit at a time.
"""

from collections.abc import Iterator

from protocol.energy import energy_by_slot, line_for, outside_price
from protocol.menu import Prices
from protocol.messages import Line, Metering
from protocol.terms import Terms


def whole_slot_lines(
    terms: Terms, metering: Metering, window: range, prices: Prices
) -> tuple[list[Line], list[Line]]:
    """Inside and outside the auction."""
    units, wh, outside = [], metering.auction_wh, energy_by_slot(terms, metering)[1]
    for price, slot, on_offer in sorted(_units(terms, metering, window, prices)):
        if wh:
            taken = wh if wh <= on_offer + terms.late_stop_wh else on_offer
            units.append(line_for(terms, slot, taken, price))
            wh -= taken
    outside[terms.slot_up_to(metering.latest.at)] += wh
    return units, [
        line_for(terms, slot, wh, outside_price(terms, prices.get(slot, ())))
        for slot, wh in sorted(outside.items())
        if wh
    ]


def _units(
    terms: Terms, metering: Metering, window: range, prices: Prices
) -> Iterator[tuple[int, int, int]]:
    """Each price on offer, with its slot and the watt-hours that it can be used for."""
    slot_left, auction = terms.slot_at(metering.left_at or 0), energy_by_slot(terms, metering)[0]
    for slot in window:
        for tier, price in enumerate(prices.get(slot, ())):
            if slot < slot_left:
                yield price, slot, terms.unit_wh
            # Otherwise one minute in a cheap slot would buy a whole cheap unit.
            elif (delivered := auction[slot] - tier * terms.unit_wh) > 0:
                yield price, slot, min(delivered, terms.unit_wh)
