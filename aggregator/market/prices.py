"""What is known of each slot's prices between two gates.

A fixed price is the household's own. An open one has a floor, which the promise counts on, and
an estimate, which only quotes use. Both are the same for everyone, except under a ratchet.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache

import numpy as np

from aggregator.market.gate import VirtualMarket, with_scarcity
from aggregator.market.rules import CostSource, Rules
from aggregator.market.session import MarketSession
from aggregator.mechanism import UNAVAILABLE, UNPRICED, CostCurve, Ratchet
from protocol.menu import Rung, ladder
from protocol.messages import SlotPrices
from protocol.money import LARGEST

SHARED_TIERS = 8
"""Floors and estimates go this far up, and the last goes on."""

Tiers = tuple[int, ...]


def slot_prices(
    ratchet: Ratchet, household: str | None, slots: range, rate: int
) -> dict[int, Tiers]:
    """The prices that exist. A slot that the ratchet has not reached is left out."""
    slots = slots[: max(0, ratchet.first_slot + ratchet.prices.shape[1] - slots.start)]
    if not slots:
        return {}
    flat = ratchet.window(household, slots.start, slots.stop - 1, rate)
    prices = dict(zip(slots, zip(*[iter(flat)] * rate, strict=True), strict=True))
    if UNPRICED not in flat and UNAVAILABLE not in flat:
        return prices
    return {
        slot: tuple(price for price in ranks if UNPRICED < price < UNAVAILABLE)
        for slot, ranks in prices.items()
        if ranks[0] != UNPRICED
    }


class OpenPrices:
    """Floors or estimates, from one gate to the next. Each form of them is made once for all."""

    def __init__(self, tiers_of: Callable[[int], Tiers]) -> None:
        self.of = cache(tiers_of)
        self._sorted: list[Rung] = []
        self._sorted_until = 0
        self._ladders: dict[range, list[Rung]] = {}
        self._quotes: dict[tuple[int, bool], list[SlotPrices]] = {}

    def ladder(self, slots: range) -> list[Rung]:
        """`slots` begin with the first open one."""
        if (rungs := self._ladders.get(slots)) is None:
            if new := range(max(slots.start, self._sorted_until), slots.stop):
                self._sorted = sorted(self._sorted + ladder({slot: self.of(slot) for slot in new}))
                self._sorted_until = new.stop
            end = slots.stop
            rungs = self._ladders[slots] = [each for each in self._sorted if each[1] < end]
        return rungs

    def quoted(self, slots: range, tiers: int, in_full: bool) -> list[SlotPrices]:
        """Likewise. An agent from before legs reads a unit from each price, so needs them all."""
        quotes = self._quotes.setdefault((tiers, in_full), [])
        for slot in slots[len(quotes) :]:
            prices = self.of(slot)
            padded = prices + prices[-1:] * tiers if in_full else prices
            quotes.append(SlotPrices(slot, padded[:tiers]))
        return quotes[: len(slots)]


class PriceList:
    def __init__(
        self, rules: Rules, costs: CostSource, ratchet: Ratchet, past_costs: dict[int, CostCurve]
    ) -> None:
        self.ratchet = ratchet
        self.past_costs = past_costs
        self._rules, self._costs = rules, costs
        self.look_again()

    def costs(self, slot: int) -> CostCurve:
        """As they were at the last gate."""
        if curve := self.past_costs.get(slot) or self._open_costs.get(slot):
            return curve
        return self._open_costs.setdefault(slot, self._costs(slot))

    def limit_watts(self, slot: int) -> int | None:
        """By today's settings, even in a slot that was priced under others."""
        curve = self._open_costs.get(slot) or self._open_costs.setdefault(slot, self._costs(slot))
        if curve.limit is None:
            return None
        return curve.limit_watts or round(curve.limit * self._rules.terms.tier_watts)

    def look_again(self) -> None:
        """At a gate: forget all that is known of the open slots."""
        self._open_costs: dict[int, CostCurve] = {}
        self.floors, self.estimates = OpenPrices(self._floor), OpenPrices(self._at_cost)
        self.first_unpublished = cache(self._first_unpublished)

    def estimate_from(self, market: VirtualMarket, slots: int) -> None:
        """The outsider's prices, for so many slots after the one that has just been fixed."""
        mechanism, slot = self._rules.mechanism, self.ratchet.next_slot
        reports = [*market.reports, *market.forecast.priced]
        slots = min(slots, market.supply.end_slot - slot)
        if slots > 0 and not all(map(is_flat, market.supply.curves)):
            tiers: dict[str | None, int] = {None: min(SHARED_TIERS, self.ratchet.rates[None])}
            supply = market.supply.marked_up(mechanism.alpha)
            prices = np.minimum(mechanism.pricing(slot, supply, reports, tiers, slots), LARGEST)
            found = dict(enumerate(map(tuple, prices.T.tolist()), slot))
            self.estimates = OpenPrices(lambda each: found.get(each) or self._at_cost(each))

    def own(self, session: MarketSession, slots: range) -> dict[int, Tiers]:
        """The household's, for those of `slots` that the ratchet has."""
        ratchet = self.ratchet
        if slots.start >= ratchet.first_slot + ratchet.prices.shape[1]:
            return {}
        tiers = session.terms.rate if session.whole_slots else ratchet.rates[session.household]
        held = range(max(slots.start, ratchet.first_slot), slots.stop)
        return slot_prices(ratchet, session.household, held, tiers)

    def _floor(self, slot: int) -> Tiers:
        """A promise may shrink but must never grow, so an unpublished slot counts as cheapest."""
        return self._at_cost(slot) if self.costs(slot).published else (UNPRICED,)

    def _at_cost(self, slot: int) -> Tiers:
        return lone_prices(self.costs(slot), self._rules.mechanism.alpha, self._rules.scarcity)

    def _first_unpublished(self, slots: range) -> int | None:
        return next((slot for slot in slots if not self.costs(slot).published), None)


def is_flat(curve: CostCurve) -> bool:
    """Whether the load makes no difference."""
    return curve.limit is None and not curve.step and len(curve.costs) == 1


@lru_cache(maxsize=1024)
def lone_prices(curve: CostCurve, alpha: float = 1, scarcity: int | None = 0) -> Tiers:
    """The prices of a household with no neighbours."""
    seen = with_scarcity(replace(curve, alpha=alpha), scarcity)
    return tuple(
        np.maximum.accumulate(seen.on_sale(1 if is_flat(curve) else SHARED_TIERS)).tolist()
    )
