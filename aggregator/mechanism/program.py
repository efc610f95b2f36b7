"""The allocation as a linear program in HiGHS: mixed-integer where costs fall within a slot."""

import highspy
import numpy as np
from numpy.typing import NDArray

from aggregator.mechanism.book import Book, offsets
from aggregator.mechanism.types import UNAVAILABLE, Amounts, Units

# HiGHS's tolerances are absolute, so amounts are scaled down to about this size.
_LARGEST_COEFFICIENT = 1e8


def solve(book: Book, compulsory: Amounts | None = None, mip_gap: float | None = None) -> Units:
    """The units in each cell that give most welfare.

    With `mip_gap` it is always solved as a mixed-integer program, to that relative gap.
    The first cars get exactly their `compulsory` units, whatever these are worth.

    There is a column for each cell, each value and each unit of supply. A row for each car sets
    its cells equal to its values, and a row for each slot sets its cells equal to its supply.
    """
    cars, slots, cells = len(book.first), len(book.cost_start) - 1, len(book.capacity)
    if not cells:
        return np.zeros(0, np.int8)
    cell_car, cell_slot = book.cells()
    owners = book.owners()
    on_sale = book.costs != UNAVAILABLE
    costs = book.costs[on_sale]
    cost_slot = np.repeat(np.arange(slots), np.diff(book.cost_start))[on_sale]

    value_low, value_high = np.zeros(len(owners)), np.ones(len(owners))
    worth = book.values.copy()
    if compulsory is not None:
        bound = np.arange(book.value_start[len(compulsory)])
        taken = bound - book.value_start[owners[bound]] < compulsory[owners[bound]]
        value_low[bound] = value_high[bound] = taken
        worth[bound] = 0

    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", mip_gap or 0.0)
    highs.setOptionValue("threads", 1)
    balance = np.zeros(cars + slots)
    highs.addRows(len(balance), balance, balance, 0, _index([]), _index([]), np.zeros(0))
    entries = np.concatenate((np.full(cells, 2), np.ones(len(owners) + len(costs), np.int64)))
    rows = np.concatenate(
        (np.column_stack((cell_car, cars + cell_slot)).ravel(), owners, cars + cost_slot)
    )
    highs.addCols(
        len(entries),
        _scaled(np.concatenate((np.zeros(cells, np.int64), -worth, costs))),
        np.concatenate((np.zeros(cells), value_low, np.zeros(len(costs)))),
        np.concatenate((book.capacity, value_high, np.ones(len(costs)))),
        len(rows),
        _index(offsets(entries)[:-1]),
        _index(rows),
        np.concatenate((np.ones(2 * cells), -np.ones(len(owners) + len(costs)))),
    )
    if _sell_in_order(highs, cells + len(owners), costs, cost_slot) or mip_gap is not None:
        integer = np.full(len(entries), highspy.HighsVarType.kInteger.value, np.uint8)
        highs.changeColsIntegrality(len(entries), _index(np.arange(len(entries))), integer)
    highs.run()
    if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"HiGHS found no optimum: {highs.modelStatusToString(status)}")
    return np.array(np.rint(highs.getSolution().col_value[:cells]), dtype=np.int8)


def _sell_in_order(highs: highspy.Highs, column: int, costs: Amounts, cost_slot: Amounts) -> bool:
    """Where costs fall, forbid a unit without the one before it. Return whether any do."""
    same_slot = cost_slot[1:] == cost_slot[:-1]
    falling_slots = cost_slot[1:][same_slot & (costs[1:] < costs[:-1])]
    earlier = column + np.flatnonzero(same_slot & np.isin(cost_slot[1:], falling_slots))
    if not (count := len(earlier)):
        return False
    highs.addRows(
        count,
        np.zeros(count),
        np.ones(count),
        2 * count,
        _index(2 * np.arange(count)),
        _index(np.column_stack((earlier, earlier + 1)).ravel()),
        np.tile([1.0, -1.0], count),
    )
    return True


def _scaled(amounts: Amounts) -> NDArray[np.float64]:
    common = max(int(np.gcd.reduce(amounts)), 1)
    divisor = max(float(common), float(np.abs(amounts).max()) / _LARGEST_COEFFICIENT)
    return amounts.astype(np.float64) / divisor


def _index(numbers: Amounts | list[int]) -> NDArray[np.int32]:
    return np.asarray(numbers, dtype=np.int32)
