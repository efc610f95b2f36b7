"""Metered energy by slot, and what a piece of it costs."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from protocol.messages import Line, Metering
from protocol.money import share
from protocol.terms import Terms


def energy_by_slot(terms: Terms, metering: Metering) -> tuple[Counter[int], Counter[int]]:
    """The watt-hours inside and outside the auction."""
    auction: Counter[int] = Counter()
    outside: Counter[int] = Counter()
    for old, new in pairwise((metering.opening, *metering.readings)):
        slot, extra = terms.slot_up_to(new.at), new.outside_wh - old.outside_wh
        auction[slot] += new.meter_wh - old.meter_wh - extra
        outside[slot] += extra
    return auction, outside


def outside_price(terms: Terms, slot_prices: Sequence[int]) -> int:
    """For energy outside the auction in the first of these tiers."""
    return max([terms.per_unit(terms.standard_rate), *slot_prices[:1]])


def line_for(terms: Terms, slot: int, wh: int, price: int, cause: str | None = None) -> Line:
    return Line(slot, wh, price, share(price, wh, terms.unit_wh), cause)
