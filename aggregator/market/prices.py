"""What is known of each slot's prices between two gates.

A fixed price is the household's own. An open one has a floor, which the promise counts on, and
an estimate, which only quotes use. Both are the same for everyone, except under a ratchet.
"""

from dataclasses import replace

import numpy as np

from aggregator.market.gate import VirtualMarket, with_scarcity
from aggregator.market.rules import CostSource, Rules
from aggregator.market.session import Session
from aggregator.mechanism import UNAVAILABLE, UNPRICED, CostCurve, Ratchet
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


class PriceList:
    def __init__(
        self, rules: Rules, costs: CostSource, ratchet: Ratchet, past_costs: dict[int, CostCurve]
    ) -> None:
        self.ratchet = ratchet
        self.past_costs = past_costs
        self._rules, self._costs = rules, costs
        self._open_costs: dict[int, CostCurve] = {}
        self._floors: dict[CostCurve, Tiers] = {}
        self._estimates: dict[int, Tiers] = {}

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
        self._open_costs, self._floors, self._estimates = {}, {}, {}

    def estimate_from(self, market: VirtualMarket, slots: int) -> None:
        """The outsider's prices, for so many slots after the one that has just been fixed."""
        mechanism, slot = self._rules.mechanism, self.ratchet.next_slot
        reports = [*market.reports, *market.forecast.priced]
        slots = min(slots, market.supply.end_slot - slot)
        if slots > 0 and not all(map(is_flat, market.supply.curves)):
            tiers: dict[str | None, int] = {None: min(SHARED_TIERS, self.ratchet.rates[None])}
            supply = market.supply.marked_up(mechanism.alpha)
            prices = np.minimum(mechanism.pricing(slot, supply, reports, tiers, slots), LARGEST)
            self._estimates = dict(enumerate(map(tuple, prices.T.tolist()), slot))

    def floor(self, slot: int) -> Tiers:
        """A promise may shrink but must never grow, so an unpublished slot counts as cheapest."""
        curve = self.costs(slot)
        return self.at_cost(curve) if curve.published else (UNPRICED,)

    def estimate(self, slot: int) -> Tiers:
        return self._estimates.get(slot) or self.at_cost(self.costs(slot))

    def at_cost(self, curve: CostCurve) -> Tiers:
        """The prices of a household with no neighbours."""
        if (tiers := self._floors.get(curve)) is None:
            tiers = self._floors[curve] = lone_prices(
                curve, self._rules.mechanism.alpha, self._rules.scarcity
            )
        return tiers

    def own(self, session: Session, slots: range) -> dict[int, Tiers]:
        """The household's, for those of `slots` that the ratchet has."""
        tiers = session.terms.rate if session.whole_slots else self.ratchet.rates[session.household]
        held = range(max(slots.start, self.ratchet.first_slot), slots.stop)
        return slot_prices(self.ratchet, session.household, held, tiers)


def is_flat(curve: CostCurve) -> bool:
    """Whether the load makes no difference."""
    return curve.limit is None and not curve.step and len(curve.costs) == 1


def lone_prices(curve: CostCurve, alpha: float = 1, scarcity: int | None = 0) -> Tiers:
    seen = with_scarcity(replace(curve, alpha=alpha), scarcity)
    return tuple(
        np.maximum.accumulate(seen.on_sale(1 if is_flat(curve) else SHARED_TIERS)).tolist()
    )
