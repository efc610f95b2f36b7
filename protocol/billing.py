"""From readings and prices to a bill. The aggregator issues it and the agent does it again.

Auction energy takes the lowest prices of the slots really stayed, whenever it flowed. Energy
outside the auction costs the higher of the standard rate and the price of its own slot.
"""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

from msgspec import Struct

from protocol.messages import Bill, Correction, Line, Metering, SlotPrices
from protocol.money import round_to_minor_unit, share
from protocol.terms import Terms

Prices = Mapping[int, Sequence[int]]


class Statement(Struct, frozen=True, kw_only=True):
    """A bill with all that has followed it."""

    bill: Bill
    differences: tuple[str, ...] | None
    """What the charger's own check found. None until it has answered."""
    corrections: tuple[Correction, ...] = ()

    @property
    def wh(self) -> int:
        return self.bill.billed_wh + sum(each.wh for each in self.corrections)

    @property
    def due(self) -> int:
        return self.bill.total + sum(each.amount for each in self.corrections)

    @property
    def saving(self) -> int:
        """Against the standard rate."""
        terms = self.bill.terms
        return (
            round_to_minor_unit(share(terms.standard_rate, self.wh, 1000), terms.currency)
            - self.due
        )


def draw_up(
    session: str, terms: Terms, metering: Metering, first_slot: int, last_slot: int, prices: Prices
) -> Bill:
    auction, outside = energy_by_slot(terms, metering)
    menu = sorted(_menu(terms, metering, range(first_slot, last_slot + 1), prices, auction))
    units, unmatched = _cheapest_first(terms, menu, metering.auction_wh)
    if unmatched:
        outside[terms.slot_up_to(metering.latest.at)] += unmatched
    extras = [
        _line(terms, slot, wh, outside_price(terms, prices.get(slot, ())))
        for slot, wh in sorted(outside.items())
        if wh
    ]
    return Bill(
        session=session,
        terms=terms,
        metering=metering,
        first_slot=first_slot,
        last_slot=last_slot,
        prices=listed(prices),
        units=tuple(units),
        outside=tuple(extras),
        total=round_to_minor_unit(sum(line.amount for line in units + extras), terms.currency),
    )


def listed(prices: Prices) -> tuple[SlotPrices, ...]:
    return tuple(SlotPrices(slot, tuple(prices[slot])) for slot in sorted(prices))


def outside_price(terms: Terms, slot_prices: Sequence[int]) -> int:
    return max([terms.per_unit(terms.standard_rate), *slot_prices[:1]])


def energy_by_slot(terms: Terms, metering: Metering) -> tuple[Counter[int], Counter[int]]:
    """The watt-hours inside and outside the auction."""
    auction: Counter[int] = Counter()
    outside: Counter[int] = Counter()
    for old, new in pairwise((metering.opening, *metering.readings)):
        slot, extra = terms.slot_up_to(new.at), new.outside_wh - old.outside_wh
        auction[slot] += new.meter_wh - old.meter_wh - extra
        outside[slot] += extra
    return auction, outside


def _menu(
    terms: Terms, metering: Metering, window: range, prices: Prices, auction: Counter[int]
) -> Iterator[tuple[int, int, int]]:
    """Each price on offer, with its slot and the watt-hours that it can be used for."""
    assert metering.left_at is not None, "only a finished session has a bill"
    slot_left = terms.slot_at(metering.left_at)
    for slot in window:
        for rank, price in enumerate(prices.get(slot, ())):
            if slot < slot_left:
                yield price, slot, terms.unit_wh
            # Otherwise one minute in a cheap slot would buy a whole cheap unit.
            elif (delivered := auction[slot] - rank * terms.unit_wh) > 0:
                yield price, slot, min(delivered, terms.unit_wh)


def _cheapest_first(
    terms: Terms, menu: list[tuple[int, int, int]], wh: int
) -> tuple[list[Line], int]:
    lines = []
    for price, slot, on_offer in menu:
        if not wh:
            break
        taken = wh if wh <= on_offer + terms.late_stop_wh else on_offer
        lines.append(_line(terms, slot, taken, price))
        wh -= taken
    return lines, wh


def _line(terms: Terms, slot: int, wh: int, price: int) -> Line:
    return Line(slot, wh, price, share(price, wh, terms.unit_wh))
