"""`paper`: the published pricing rule and scheduler (section 3.3), kept as the yardstick."""

from collections.abc import Sequence

import numpy as np

from aggregator.mechanism.book import offsets, pack, virtual_market
from aggregator.mechanism.kernels.allocate import allocate
from aggregator.mechanism.kernels.greedy_market import greedy_externalities
from aggregator.mechanism.program import solve
from aggregator.mechanism.types import Amounts, Futures, Need, Report, Supply, Wanted

MIP_GAP = 1e-4


def greedy_prices(
    slot: int,
    supply: Supply,
    reports: Sequence[Report],
    rates: dict[str | None, int],
    slots: int | None = None,
    wanted: Wanted | None = None,
) -> Amounts:
    """A `SelectiveRule`. Of equally cheap slots, the greedy market takes the earliest."""
    book, now = virtual_market(slot, supply, reports, max(rates.values()), running_maximum=False)
    numbers = {household: number for number, household in enumerate(rates)}
    household_of = np.array([numbers.get(each.household, -1) for each in reports], np.int64)
    rows = offsets(np.fromiter(rates.values(), np.int64))
    if wanted is None:
        wanted = np.ones((len(rates), slots or supply.end_slot - slot), np.bool_)
    return greedy_externalities(book, now, wanted, household_of, rows)


def mip_schedule(supply: Supply, needs: Sequence[Need], futures: Futures = ()) -> list[list[int]]:
    """A `Scheduler`. The paper knows no feeder limit, so the flow says which units fit one."""
    book, promised = pack(supply, needs), [len(need.values) for need in needs]
    fitting = allocate(pack(supply, needs, running_maximum=True), promised).served
    return book.rows(solve(book, fitting, mip_gap=MIP_GAP), len(needs))
