"""The chargers of one household share its tiers: what one has had, the others cannot."""

from collections.abc import Iterable

from aggregator.market.session import MarketSession
from protocol.billing import bought_by_leg, outside_by_tier
from protocol.menu import Offer, Shared
from protocol.messages import Bill, Metering, SlotShare


def add(shared: Shared, offers: Iterable[Offer]) -> None:
    for offer in offers:
        tiers = shared.setdefault(offer.slot, [])
        tiers += [0] * (offer.tier + 1 - len(tiers))
        tiers[offer.tier] += offer.wh


def combined(*parts: Shared) -> Shared:
    total: Shared = {}
    for part in parts:
        add(total, (Offer(0, slot, *tier) for slot in part for tier in enumerate(part[slot])))
    return total


def shares(session: MarketSession) -> tuple[SlotShare, ...]:
    return tuple(SlotShare(slot, tuple(wh)) for slot, wh in sorted(session.shared.items()))


def take_from(sibling: MarketSession, bill: Bill) -> None:
    """Note what `bill` has used of the tiers, in the time that both cars were there."""
    terms, metering, used = bill.terms, bill.metering, Shared()
    prices = {each.slot: each.prices for each in bill.prices}
    for _, bought in bought_by_leg(terms, metering, prices, bill.shared):
        add(used, bought)
    add(used, (offer for offer, _ in outside_by_tier(terms, metering, prices)))
    start, end = _stay(metering)
    both = max(start, _stay(sibling.metering)[0]), min(end, _stay(sibling.metering)[1])
    for slot in used.keys() & terms.slots_between(*both):
        alone = terms.seconds_in(slot, start, end) - terms.seconds_in(slot, *both)
        band = terms.unit_wh * alone // terms.slot_seconds
        over = [Offer(0, slot, tier, wh - band) for tier, wh in enumerate(used[slot]) if wh > band]
        add(sibling.shared, over)


def _stay(metering: Metering) -> tuple[int, int]:
    return metering.plugged_at, metering.left_at or 2**40
