"""The flow scheduler: every promised unit at least cost, with few pauses and early."""

from collections.abc import Sequence

import numpy as np

from aggregator.mechanism.book import pack
from aggregator.mechanism.kernels.allocate import allocate
from aggregator.mechanism.kernels.unbroken import unbroken
from aggregator.mechanism.program import solve
from aggregator.mechanism.types import Need, Report, Supply


def flow_schedule(
    supply: Supply, needs: Sequence[Need], expected: Sequence[Report] = ()
) -> list[list[int]]:
    """A `Scheduler`. When the feeder cannot carry every unit, the least valued ones go."""
    book = pack(supply, needs, expected, running_maximum=True)
    plan = allocate(book, compulsory_cars=len(needs))
    if any(curve.falls for curve in supply.curves):
        # A flow needs rising costs, but which units fit does not depend on costs at all.
        units = solve(pack(supply, needs, expected), plan.served[: len(needs)])
    else:
        charging = [need.charging for need in needs] + [False] * len(expected)
        units = unbroken(book, plan, np.array(charging, np.int64))
    return book.rows(units, len(needs))
