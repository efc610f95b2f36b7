"""From readings and prices to a bill. The aggregator issues it and the agent does it again.

Each leg's energy takes that leg's cheapest room, whenever in the leg it flowed. Energy outside
the auction costs the higher of the standard rate and the price of its own slot and tier.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from msgspec import Struct
from msgspec.structs import replace

from protocol.energy import energy_by_slot, line_for, outside_price
from protocol.menu import Offer, Prices, cheapest, menu
from protocol.messages import Bill, Correction, Leg, Line, Metering, SlotPrices, SlotShare, Spell
from protocol.money import round_to_minor_unit, share
from protocol.terms import Terms
from protocol.whole_slots import whole_slot_lines

__all__ = ["Prices", "Statement", "draw_up", "energy_by_slot", "listed", "outside_price"]

SMALLEST_LINE_WH = 50
FAILSAFE = "failsafe"
UNCOMMANDED = "uncommanded"
"""The cause of outside energy that has no other."""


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

    @property
    def empty(self) -> bool:
        """There is nothing in it to tell anyone."""
        return is_empty(self.bill) and not self.differences and not self.corrections


def is_empty(bill: Bill) -> bool:
    wh = bill.billed_wh + bill.metering.own_wh
    return wh < SMALLEST_LINE_WH and not bill.total and not bill.curtailed_wh


def draw_up(
    session: str,
    terms: Terms,
    metering: Metering,
    first_slot: int,
    last_slot: int,
    prices: Prices,
    shared: Sequence[SlotShare] = (),
) -> Bill:
    assert metering.left_at is not None, "only a finished session has a bill"
    if metering.legs is None:
        window = range(first_slot, last_slot + 1)
        units, outside = whole_slot_lines(terms, metering, window, prices)
    else:
        units, outside = _lines(terms, metering, prices, shared)
    return Bill(
        session=session,
        terms=terms,
        metering=metering,
        first_slot=first_slot,
        last_slot=last_slot,
        prices=listed(prices),
        units=tuple(units),
        outside=tuple(outside),
        total=round_to_minor_unit(sum(line.amount for line in units + outside), terms.currency),
        shared=tuple(shared),
    )


def listed(prices: Prices) -> tuple[SlotPrices, ...]:
    return tuple(SlotPrices(slot, tuple(prices[slot])) for slot in sorted(prices))


def bought_by_leg(
    terms: Terms, metering: Metering, prices: Prices, shared: Sequence[SlotShare] = ()
) -> Iterator[tuple[Leg, list[Offer]]]:
    """Each leg as it was stayed, with the room that its energy is billed by."""
    taken, legs = {each.slot: list(each.wh) for each in shared}, metering.legs or ()
    for leg, wh in zip(legs, _parts(legs, 0, metering.auction_wh), strict=True):
        end = max(leg.start, min(leg.end, metering.left_at or leg.end))
        offers = menu(terms, leg.start, end, min(leg.watts, round(terms.cap_watts)), prices, taken)
        bought = list(cheapest(offers, wh))
        if beyond := wh - sum(each.wh for each in bought):
            # A car that cannot go as slowly as its cap runs ahead of its room.
            slot = terms.slot_up_to(max(end, leg.start + 1))
            own = Offer(prices[slot][0], slot, 0, 0) if prices.get(slot) else None
            dearest = max(offers, default=own or Offer(outside_price(terms, ()), slot, 0, 0))
            bought.append(dearest._replace(wh=beyond))
        yield replace(leg, end=end), bought


def outside_by_tier(
    terms: Terms, metering: Metering, prices: Prices
) -> Iterator[tuple[Offer, str]]:
    """The energy outside the auction, each piece with its cause."""
    spells, before = metering.spells or (Spell(UNCOMMANDED, 0, 0),), 0
    for slot, wh in sorted(energy_by_slot(terms, metering)[1].items()):
        for spell, part in zip(spells, _parts(spells, before, before + wh), strict=True):
            for offer in outside_offers(terms, slot, prices.get(slot, ()), spell.watts, part):
                yield offer, spell.cause
        before += wh


def outside_offers(
    terms: Terms, slot: int, tiers: Sequence[int], watts: int, wh: int
) -> Iterator[Offer]:
    """`wh` by the tiers that `watts` fills."""
    band = max(1, int(wh * terms.tier_watts / max(watts, 1)))
    for tier in range(max(1, len(tiers))):
        if part := wh if tier + 1 >= len(tiers) else min(wh, band):
            yield Offer(outside_price(terms, tiers[tier:]), slot, tier, part)
        wh -= part


def _parts(runs: Sequence[Leg | Spell], low: int, high: int) -> Iterator[int]:
    """How much of the energy from `low` to `high` falls to each."""
    for index, run in enumerate(runs):
        first = max(low, run.from_wh) if index else low
        last = min(high, runs[index + 1].from_wh) if index + 1 < len(runs) else high
        yield max(0, last - first)


def _lines(
    terms: Terms, metering: Metering, prices: Prices, shared: Sequence[SlotShare]
) -> tuple[list[Line], list[Line]]:
    lines = [
        line_for(terms, offer.slot, offer.wh, offer.price)
        for _, bought in bought_by_leg(terms, metering, prices, shared)
        for offer in bought
    ]
    lines += [
        line_for(terms, offer.slot, offer.wh, offer.price, cause)
        for offer, cause in outside_by_tier(terms, metering, prices)
    ]
    if metering.auction_wh and not metering.legs:
        slot = terms.slot_up_to(metering.latest.at)
        price = outside_price(terms, prices.get(slot, ()))
        lines.append(line_for(terms, slot, metering.auction_wh, price, UNCOMMANDED))
    lines = _without_crumbs(_joined(lines))
    return [each for each in lines if not each.cause], [each for each in lines if each.cause]


def _joined(lines: Iterable[Line]) -> list[Line]:
    """One line for each slot, price and cause, in order of time."""
    energy: Counter[tuple[int, int, str]] = Counter()
    amounts: Counter[tuple[int, int, str]] = Counter()
    for line in lines:
        energy[key := (line.slot, line.price, line.cause or "")] += line.wh
        amounts[key] += line.amount
    return [
        Line(key[0], wh, key[1], amounts[key], key[2] or None)
        for key, wh in sorted(energy.items())
        if wh
    ]


def _without_crumbs(lines: list[Line]) -> list[Line]:
    """A few watt-hours join the line nearest in price. They bring their own amount along."""
    kept = [each for each in lines if each.wh >= SMALLEST_LINE_WH] or lines[:1]
    for crumb in [each for each in lines if each not in kept]:
        gaps = [(each.cause != crumb.cause, abs(each.price - crumb.price)) for each in kept]
        host = kept[index := gaps.index(min(gaps))]
        kept[index] = replace(host, wh=host.wh + crumb.wh, amount=host.amount + crumb.amount)
    return kept
