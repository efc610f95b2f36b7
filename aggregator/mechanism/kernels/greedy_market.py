"""Section 3.3 of the paper to the letter: a greedy market, run for each household and slot."""

import numpy as np

from aggregator.mechanism.book import Book
from aggregator.mechanism.kernels.jit import kernel, step
from aggregator.mechanism.types import UNAVAILABLE, Amounts


def greedy_externalities(book: Book, slots: range, household_of: Amounts, rows: Amounts) -> Amounts:
    """Fill rows `rows[h]` to `rows[h + 1]` with what the others lose from each unit that h takes.

    The columns are `slots`. Of equal values, the earlier report's goes first.
    """
    order = np.argsort(-book.values, kind="stable")
    prices = np.empty((rows[-1], len(slots)), np.int64)
    scratch = (np.zeros(len(book.capacity), np.int64), np.zeros(len(book.cost_start) - 1, np.int64))
    bids = (book.owners()[order], book.values[order])
    _price_all(book, slots.start, bids, household_of, rows, prices, scratch)
    return prices


@kernel
def _price_all(
    book: Book,
    now: int,
    bids: tuple[Amounts, Amounts],
    household_of: Amounts,
    rows: Amounts,
    prices: Amounts,
    scratch: tuple[Amounts, Amounts],
) -> None:
    for household in range(len(rows) - 1):
        undisturbed = _welfare(book, bids, household_of, household, 0, 0, scratch)
        for column in range(prices.shape[1]):
            slot, before = now + column, undisturbed
            on_sale = book.cost_start[slot + 1] - book.cost_start[slot] - 1
            for rank in range(rows[household + 1] - rows[household]):
                price = UNAVAILABLE
                if rank < on_sale:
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
    scratch: tuple[Amounts, Amounts],
) -> int:
    """The others' welfare once some units have been taken, and their cost paid."""
    units, next_unit = scratch
    for cell in range(len(units)):
        units[cell] = 0
    for slot in range(len(next_unit)):
        next_unit[slot] = book.cost_start[slot]
    welfare = 0
    for _ in range(taken_units):
        welfare -= book.costs[next_unit[taken_slot]]
        next_unit[taken_slot] += 1

    cars, values = bids
    for bid in range(len(cars)):
        car = cars[bid]
        if household_of[car] == left_out:
            continue
        origin, best, cheapest = book.origin[car], 0, UNAVAILABLE
        for slot in range(book.first[car], book.last[car] + 1):
            cost = book.costs[next_unit[slot]]
            if cost < cheapest and units[origin + slot] < book.capacity[origin + slot]:
                best, cheapest = slot, cost
        if cheapest <= values[bid]:
            welfare += values[bid] - cheapest
            units[origin + best] += 1
            next_unit[best] += 1
    return welfare
