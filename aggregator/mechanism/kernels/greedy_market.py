"""Section 3.3 of the paper to the letter: a greedy market, run for each household and slot."""

import numpy as np

from aggregator.mechanism.book import Book
from aggregator.mechanism.kernels.jit import kernel, step
from aggregator.mechanism.types import UNAVAILABLE, UNPRICED, Amounts, Units, Wanted


def greedy_externalities(
    book: Book, now: int, wanted: Wanted, household_of: Amounts, rows: Amounts
) -> Amounts:
    """Fill rows `rows[h]` to `rows[h + 1]` with what the others lose from each unit that h takes.

    The columns are those of `wanted`, from slot `now` on. Of equal values, the earlier report's
    goes first.
    """
    order = np.argsort(-book.values, kind="stable")
    prices = np.full((rows[-1], wanted.shape[1]), UNPRICED, np.int64)
    slots = len(book.cost_start) - 1
    scratch = (np.empty_like(book.capacity), np.empty(slots, np.int64), np.empty(slots, np.int64))
    bids = (book.owners()[order], book.values[order])
    _price_all(book, now, wanted, bids, household_of, rows, prices, scratch)
    return prices


@kernel
def _price_all(
    book: Book,
    now: int,
    wanted: Wanted,
    bids: tuple[Amounts, Amounts],
    household_of: Amounts,
    rows: Amounts,
    prices: Amounts,
    scratch: tuple[Units, Amounts, Amounts],
) -> None:
    for household in range(len(rows) - 1):
        if not wanted[household].any():
            continue
        undisturbed = _welfare(book, bids, household_of, household, 0, 0, scratch)
        unused = scratch[1] == book.cost_start[:-1]
        for column in np.flatnonzero(wanted[household]):
            slot, before = now + int(column), undisturbed
            costs = book.costs[book.cost_start[slot] : book.cost_start[slot + 1]]
            for rank in range(rows[household + 1] - rows[household]):
                if rank + 1 >= len(costs):
                    price = UNAVAILABLE
                elif unused[slot] and costs[rank + 1] >= costs[rank]:
                    # Nobody chose this slot, and nobody will now that it is no cheaper.
                    price, before = costs[rank], before - costs[rank]
                else:
                    unused[slot] = False
                    after = _welfare(book, bids, household_of, household, slot, rank + 1, scratch)
                    price, before = before - after, after
                prices[rows[household] + rank, column] = price


@step
def _welfare(
    book: Book,
    bids: tuple[Amounts, Amounts],
    household_of: Amounts,
    left_out: int,
    taken_slot: int,
    taken_units: int,
    scratch: tuple[Units, Amounts, Amounts],
) -> int:
    """The others' welfare once some units have been taken, and their cost paid."""
    room, next_unit, next_cost = scratch
    for cell in range(len(room)):
        room[cell] = book.capacity[cell]
    for slot in range(len(next_unit)):
        next_unit[slot] = book.cost_start[slot]
    welfare = 0
    for _ in range(taken_units):
        welfare -= book.costs[next_unit[taken_slot]]
        next_unit[taken_slot] += 1
    for slot in range(len(next_unit)):
        next_cost[slot] = book.costs[next_unit[slot]]

    cars, values = bids
    for bid in range(len(cars)):
        car = cars[bid]
        if household_of[car] == left_out:
            continue
        first, end, origin = book.first[car], book.last[car] + 1, book.origin[car]
        own, costs = room[origin + first : origin + end], next_cost[first:end]
        best, cheapest = 0, UNAVAILABLE
        for index in range(len(own)):
            cost = costs[index] if own[index] else UNAVAILABLE
            if cost < cheapest:
                best, cheapest = index, cost
        if cheapest <= values[bid]:
            welfare += values[bid] - cheapest
            own[best] -= 1
            next_unit[first + best] += 1
            costs[best] = book.costs[next_unit[first + best]]
    return welfare
