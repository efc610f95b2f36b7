"""A household's menu: what each slot lends to a leg, and at which prices.

A slot lends the car's power times the leg's time in it, from the lowest tier up. A tier is a band
of power, so cutting a stay into legs gives no tier twice: any legs' menus are part of the whole
stay's. That is why no lie pays.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from protocol.messages import Demand
from protocol.terms import Terms

Prices = Mapping[int, Sequence[int]]
"""By slot, for each tier."""
Shared = dict[int, list[int]]
"""By slot: the watt-hours of each tier that the household's other chargers have had."""
Rung = tuple[int, int, int, bool]
"""A price, its slot, its tier, and whether that is the slot's last. They sort as offers do."""


class Offer(NamedTuple):
    """Offers sort by price, and then by time."""

    price: int
    slot: int
    tier: int
    wh: int


def menu(
    terms: Terms, start: int, end: int, watts: int, prices: Prices, shared: Shared | None = None
) -> list[Offer]:
    """In order of time. It uses up `shared`, so that a later leg does not lose the same again."""
    offers = []
    for slot in terms.slots_between(start, end):
        seconds = terms.seconds_in(slot, start, end)
        room, band = watts * seconds // 3600, terms.unit_wh * seconds // terms.slot_seconds
        tiers, taken = prices.get(slot, ()), shared.get(slot, []) if shared else []
        for tier, price in enumerate(tiers):
            free = band
            if tier < len(taken):
                gone = min(band, taken[tier])
                free, taken[tier] = band - gone, taken[tier] - gone
            wh = room if tier == len(tiers) - 1 else min(room, free)
            if wh:
                offers.append(Offer(price, slot, tier, wh))
            if not (room := room - wh):
                break
    return offers


def cheapest(offers: Iterable[Offer], wh: int) -> Iterator[Offer]:
    """The part of the menu that `wh` is billed by (Eq. 10), as far as the menu goes."""
    for offer in sorted(offers):
        if wh <= 0:
            return
        yield offer if offer.wh <= wh else Offer(offer.price, offer.slot, offer.tier, wh)
        wh -= offer.wh


def ladder(prices: Prices) -> list[Rung]:
    """Every tier of every slot, from the lowest price up. It serves any leg at any power."""
    return sorted(
        [
            (price, slot, tier, tier == last)
            for slot, tiers in prices.items()
            for last in [len(tiers) - 1]
            for tier, price in enumerate(tiers)
        ]
    )


def foot_of_menu(
    terms: Terms, start: int, end: int, watts: int, rungs: Iterable[Rung], wh: int
) -> list[Offer]:
    """The cheapest offers of a menu with nothing shared, until they hold `wh`.

    For up to `wh`, `cheapest` and `sold` make the same of them as of the whole menu.
    """
    offers, length, unit_wh = [], terms.slot_seconds, terms.unit_wh
    first, last, whole_room = start // length, (end - 1) // length, watts * length // 3600
    for price, slot, tier, goes_on in rungs:
        if wh <= 0:
            break
        if first < slot < last:
            room, band = whole_room - tier * unit_wh, unit_wh
        elif first <= slot <= last:
            seconds = terms.seconds_in(slot, start, end)
            band = unit_wh * seconds // length
            room = watts * seconds // 3600 - tier * band
        else:
            continue
        if (lent := room if goes_on or room < band else band) > 0:
            offers.append(Offer(price, slot, tier, lent))
            wh -= lent
    return offers


def sold(offers: Iterable[Offer], demands: Iterable[Demand]) -> int:
    """The energy whose value reaches its price, the highest value meeting the lowest price."""
    rising = iter(sorted(offers))
    total = held = price = 0
    for demand in demands:
        if held > total and price > demand.value:
            break
        while held < total + demand.wh:
            if (offer := next(rising, None)) is None or (price := offer.price) > demand.value:
                return held
            held += offer.wh
        total += demand.wh
    return total


def after(demands: Iterable[Demand], wh: int) -> list[Demand]:
    """What is left once `wh` is in."""
    left = []
    for demand in demands:
        if demand.wh > wh:
            left.append(Demand(demand.wh - wh, demand.value) if wh else demand)
        wh = max(0, wh - demand.wh)
    return left
