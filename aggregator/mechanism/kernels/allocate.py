"""The welfare-optimal allocation, for costs that do not fall within a slot."""

from collections.abc import Sequence

import numpy as np

from aggregator.mechanism.book import Book
from aggregator.mechanism.kernels.graph import (
    NONE,
    Flow,
    begin_search,
    empty_flow,
    has_room,
    mover,
    next_cost,
    place,
    spread,
    start_at,
)
from aggregator.mechanism.kernels.jit import kernel, step
from aggregator.mechanism.types import UNAVAILABLE, Amounts

_BATCH = 32


def allocate(book: Book, compulsory: Sequence[int] = ()) -> Flow:
    """Take units by falling value, and give each the cheapest slot that it can reach.

    Each of the first cars has so many `compulsory` units. These go before all the rest, and pay
    no heed to cost: only a full feeder stops them.
    """
    owners, counts = book.owners(), np.zeros(len(book.first), np.int64)
    counts[: len(compulsory)] = compulsory
    ranks = np.arange(len(owners)) - book.value_start[owners]
    optional = ranks >= counts[owners]
    worth = np.where(optional, book.values, UNAVAILABLE - 1)
    order = np.lexsort((-book.values, optional))
    flow = empty_flow(book)
    _serve(book, flow, owners[order], ranks[order], worth[order])
    return flow


@kernel
def _serve(book: Book, flow: Flow, cars: Amounts, ranks: Amounts, worth: Amounts) -> int:
    """The result means nothing: it keeps the compiler from dropping `_fetch`."""
    fetched = 0
    for unit in range(len(cars)):
        if unit % _BATCH == 0:
            fetched += _fetch(book, flow, cars[unit : unit + _BATCH])
        # Once a car's unit has been turned down, its lesser ones need no search.
        if ranks[unit] == flow.served[cars[unit]]:
            add_unit(book, flow, cars[unit], worth[unit])
    return fetched


@step
def _fetch(book: Book, flow: Flow, cars: Amounts) -> int:
    """Values come in no order of car. Reading a batch's cells at once overlaps the cache misses."""
    total = 0
    for car in cars:
        first, last = book.origin[car] + book.first[car], book.origin[car] + book.last[car]
        total += flow.served[car] + flow.units[first] + flow.units[last]
        total += book.capacity[first] + book.capacity[last]
    return total


@step
def add_unit(book: Book, flow: Flow, car: int, worth: int) -> None:
    """Give `car` the cheapest unit within reach, the earliest of equals, if it is worth it."""
    begin_search(flow)
    count = 0
    for slot in range(book.first[car], book.last[car] + 1):
        if has_room(book, flow, car, slot):
            count = start_at(flow, slot, count)
    count = spread(flow, flow.leads_to, 0, count)

    best, cheapest = NONE, UNAVAILABLE
    for slot in flow.found[:count]:
        cost = next_cost(book, flow, slot)
        if cost < cheapest or (cost == cheapest and slot < best):
            best, cheapest = slot, cost
    if cheapest > worth:
        return

    flow.load[best] += 1
    while flow.via[best] != NONE:
        source = flow.via[best]
        other = mover(flow, source, best)
        place(book, flow, other, source, -1)
        place(book, flow, other, best, +1)
        best = source
    place(book, flow, car, best, +1)
