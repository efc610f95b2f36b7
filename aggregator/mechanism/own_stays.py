"""Pricing for a scenario's outcome alone, which reads only the prices of each household's stays.

Knowing the stays beforehand decides which prices are worked out, and never what they are.
"""

from collections.abc import Sequence

import numpy as np

from aggregator.mechanism.scenario import Scenario
from aggregator.mechanism.types import Amounts, Report, SelectiveRule, Supply


class OwnStays:
    """A `PricingRule` for one run of `scenario`. A market that has not changed is priced once."""

    def __init__(self, rule: SelectiveRule, scenario: Scenario) -> None:
        self._rule, self._first_slot = rule, scenario.supply.first_slot
        households = dict.fromkeys([None, *(each.household for each in scenario.reports)])
        self._rows = {household: row for row, household in enumerate(households)}
        self._stays = np.zeros((len(households), len(scenario.supply.curves)), np.bool_)
        for each in scenario.reports:
            start, end = each.arrival - self._first_slot, each.departure + 1 - self._first_slot
            self._stays[self._rows[each.household], start:end] = True
        # Every household starts from the outsider's prices.
        self._stays[0] = self._stays.any(axis=0)
        self._market: object = None
        self._priced_at, self._prices = 0, np.zeros((0, 0), np.int64)

    def __call__(
        self,
        slot: int,
        supply: Supply,
        reports: Sequence[Report],
        rates: dict[str | None, int],
        slots: int | None = None,
    ) -> Amounts:
        start = slot - self._first_slot
        columns = slice(start, start + (slots or supply.end_slot - slot))
        wanted = np.ascontiguousarray(self._stays[[self._rows[each] for each in rates], columns])
        if slots:
            return self._rule(slot, supply, reports, rates, slots, wanted)
        market = (supply.end_slot, list(reports), list(rates.items()))
        if market != self._market:
            self._market, self._priced_at = market, slot
            self._prices = self._rule(slot, supply, reports, rates, None, wanted)
        return self._prices[:, slot - self._priced_at :].copy()
