"""The operator's margin, given back to the homes.

A share of the real margin would pay a household to push up its neighbours' prices. So each is
paid a share of the margin that its own price implies, and no report of its own moves that price.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta, tzinfo

import numpy as np

from aggregator.market.gate import GateInputs
from aggregator.mechanism import UNAVAILABLE, CostCurve, Ratchet
from aggregator.mechanism.types import Amounts

NOTHING: Amounts = np.zeros(0, np.int64)


@dataclass(frozen=True, slots=True)
class SlotDividends:
    slot: int
    month: str
    """In which the slot starts, in the market's zone."""
    amounts: Amounts
    """In the order of the ratchet's households, which only ever grows at its end."""


def month_of(moment: float, zone: tzinfo) -> str:
    return f"{datetime.fromtimestamp(moment, zone):%Y-%m}"


def month_before(month: str) -> str:
    return f"{date.fromisoformat(f'{month}-01') - timedelta(days=1):%Y-%m}"


def added(first: Amounts, second: Amounts) -> Amounts:
    """The shorter is from before some households came."""
    shorter, longer = sorted((first, second), key=len)
    total: Amounts = longer + np.pad(shorter, (0, len(longer) - len(shorter)))
    return total


def implied_margins(prices: Amounts, curve: CostCurve, most_units: int) -> Amounts:
    """For each price, the sum over the units that fit of what it exceeds their cost by."""
    units = most_units if curve.limit is None else min(most_units, curve.limit)
    if curve.limit is None and not curve.step:
        # The last cost goes on for ever, so a price above it says nothing of the load.
        prices = np.minimum(prices, curve.first(len(curve.costs)).max())
    costs = np.maximum.accumulate(curve.first(units))
    cheaper = np.where(prices < UNAVAILABLE, np.searchsorted(costs, prices), 0)
    sums = np.concatenate(([0], np.cumsum(costs[: cheaper.max(initial=0)])))
    margins: Amounts = cheaper * prices - sums[cheaper]
    return margins


def slot_dividends(
    ratchet: Ratchet, costs: CostCurve, inputs: GateInputs, departed: Collection[str]
) -> Amounts:
    """Of the slot that has just been fixed, rounded down, for each household of the ratchet."""
    tiers = np.fromiter(ratchet.rates.values(), np.int64, len(ratchet.rates))
    away = {None, *departed}
    enrolled = np.fromiter((each not in away for each in ratchet.rates), np.bool_, len(tiers))
    prices = ratchet.prices[np.cumsum(tiers) - tiers, ratchet.next_slot - 1 - ratchet.first_slot]
    margins = implied_margins(prices, replace(costs, alpha=inputs.alpha), int(tiers.sum()))
    shares = 100 * max(1, int(enrolled.sum()))
    amounts: Amounts = enrolled * margins * inputs.dividend_percent // shares
    return amounts


class Earnings:
    """What each household has earned in the latest months."""

    KEPT_MONTHS = 3
    """A gate runs before its slot, so the newest may not have begun."""

    def __init__(self, ratchet: Ratchet, months: Mapping[str, Amounts]) -> None:
        self._ratchet, self._months = ratchet, dict(months)
        self._places: dict[str | None, int] = {}

    def add(self, earned: SlotDividends) -> None:
        self._months[earned.month] = added(self._months.get(earned.month, NOTHING), earned.amounts)
        for month in sorted(self._months)[: -self.KEPT_MONTHS]:
            del self._months[month]

    def of(self, household: str, month: str) -> int:
        if household not in self._places:
            self._places = {name: place for place, name in enumerate(self._ratchet.rates)}
        amounts, place = self._months.get(month, NOTHING), self._places[household]
        return int(amounts[place]) if place < len(amounts) else 0
