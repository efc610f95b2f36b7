"""`exact` pricing: what the others lose in a virtual market that is solved to optimality."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from aggregator.mechanism.book import offsets, virtual_market
from aggregator.mechanism.kernels.allocate import allocate
from aggregator.mechanism.kernels.externality import externalities
from aggregator.mechanism.kernels.trial import Queues
from aggregator.mechanism.types import Amounts, Report, Supply


def exact_prices(
    slot: int,
    supply: Supply,
    reports: Sequence[Report],
    rates: dict[str | None, int],
    slots: int | None = None,
) -> Amounts:
    """A `PricingRule`. Where costs fall within a slot, it sees their running maximum."""
    book, now = virtual_market(slot, supply, reports, max(rates.values()), running_maximum=True)

    cars_of: dict[str | None, list[int]] = {household: [] for household in rates}
    for car, report in enumerate(reports):
        if report.household in cars_of:
            cars_of[report.household].append(car)
    households = Queues(
        offsets(np.fromiter(map(len, cars_of.values()), np.int64)),
        np.fromiter(chain.from_iterable(cars_of.values()), np.int64),
    )
    rows = offsets(np.fromiter(rates.values(), np.int64))
    priced = range(now, now + (slots or supply.end_slot - slot))
    return externalities(book, allocate(book), priced, households, rows)
