"""`exact` pricing: what the others lose in a virtual market that is solved to optimality."""

from collections.abc import Sequence

import numpy as np

from aggregator.mechanism.book import offsets, virtual_market
from aggregator.mechanism.kernels.allocate import allocate
from aggregator.mechanism.kernels.externality import externalities
from aggregator.mechanism.kernels.trial import Queues
from aggregator.mechanism.types import Amounts, Report, Supply, Wanted


def exact_prices(
    slot: int,
    supply: Supply,
    reports: Sequence[Report],
    rates: dict[str | None, int],
    slots: int | None = None,
    wanted: Wanted | None = None,
) -> Amounts:
    """A `SelectiveRule`. Where costs fall within a slot, it sees their running maximum."""
    book, now = virtual_market(slot, supply, reports, max(rates.values()), running_maximum=True)

    numbers = {household: number for number, household in enumerate(rates)}
    nobody = len(rates)
    owners = np.array([numbers.get(each.household, nobody) for each in reports], np.int64)
    households = Queues(
        offsets(np.bincount(owners, minlength=nobody)[:nobody]),
        np.argsort(owners, kind="stable"),
    )
    rows = offsets(np.fromiter(rates.values(), np.int64))
    if wanted is None:
        wanted = np.ones((len(rates), slots or supply.end_slot - slot), np.bool_)
    return externalities(book, allocate(book), now, wanted, households, rows)
