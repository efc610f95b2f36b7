"""Bids and costs packed into flat arrays, the form that the kernels and HiGHS read."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from aggregator.mechanism.types import UNAVAILABLE, Amounts, Need, Report, Supply, Units


class Book(NamedTuple):
    """Cars and slots are numbered from 0. A cell is one slot of one car's stay."""

    first: Amounts
    last: Amounts
    origin: Amounts
    """A car's cell for a slot is `origin[car] + slot`."""
    capacity: Units
    """The most units in each cell."""
    value_start: Amounts
    """A car's values are `values[value_start[car] : value_start[car + 1]]`."""
    values: Amounts
    cost_start: Amounts
    """A slot's costs begin at `costs[cost_start[slot]]`, and end with UNAVAILABLE."""
    costs: Amounts

    def cells(self) -> tuple[Amounts, Amounts]:
        """The car and the slot of each cell."""
        cars = np.repeat(np.arange(len(self.first)), self.last - self.first + 1)
        return cars, np.arange(len(cars)) - self.origin[cars]

    def owners(self) -> Amounts:
        """The car of each value."""
        return np.repeat(np.arange(len(self.first)), np.diff(self.value_start))

    def rows(self, units: Units, cars: int) -> list[list[int]]:
        """Split a number for each cell into a list for each of the first `cars` cars."""
        flat = units.tolist()
        starts = (self.origin + self.first)[:cars].tolist()
        ends = (self.origin + self.last + 1)[:cars].tolist()
        return [flat[start:end] for start, end in zip(starts, ends, strict=True)]


def pack(
    supply: Supply,
    needs: Sequence[Need] = (),
    reports: Sequence[Report] = (),
    *,
    spare_units: int = 0,
    running_maximum: bool = False,
) -> Book:
    """Pack `needs`, then `reports`, with costs for all that they could take and `spare_units`."""
    bids: list[Need | Report] = [*needs, *reports]
    first = _array([0] * len(needs) + [report.arrival - supply.first_slot for report in reports])
    last = _array([bid.departure for bid in bids]) - supply.first_slot
    if len(bids) and (first.min() < 0 or last.max() >= len(supply.curves)):
        raise ValueError("a stay reaches outside the slots that have costs")
    rates = _array([bid.rate for bid in bids])
    lengths = last - first + 1
    cell_start = offsets(lengths)
    capacity = np.repeat(rates.astype(np.int8), lengths)
    capacity[cell_start[: len(needs)]] = [need.room_now for need in needs]

    change = np.zeros(len(supply.curves) + 1, dtype=np.int64)
    np.add.at(change, first, rates)
    np.add.at(change, last + 1, -rates)
    demand = np.cumsum(change[:-1]) + spare_units
    cost_start, costs = pack_costs(supply, demand.tolist(), running_maximum)
    return Book(
        first=first,
        last=last,
        origin=cell_start[:-1] - first,
        capacity=capacity,
        value_start=offsets(_array([len(bid.values) for bid in bids])),
        values=np.fromiter(chain.from_iterable(bid.values for bid in bids), dtype=np.int64),
        cost_start=cost_start,
        costs=costs,
    )


def virtual_market(
    slot: int, supply: Supply, reports: Sequence[Report], rate: int, *, running_maximum: bool
) -> tuple[Book, int]:
    """`reports` from the first arrival on, with `rate` units to spare, and `slot`'s number."""
    first = min([slot, *(report.arrival for report in reports)])
    supply = supply.between(first, supply.end_slot)
    book = pack(supply, reports=reports, spare_units=rate, running_maximum=running_maximum)
    return book, slot - first


def offsets(lengths: Amounts) -> Amounts:
    """Where each of several runs begins when they are laid end to end, and where the last ends."""
    starts = np.zeros(len(lengths) + 1, dtype=np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def pack_costs(supply: Supply, demand: list[int], running_maximum: bool) -> tuple[Amounts, Amounts]:
    """A book's `cost_start` and `costs`, for up to `demand` units in each slot."""
    rows = [curve.on_sale(units) for curve, units in zip(supply.curves, demand, strict=True)]
    cost_start = offsets(_array([len(row) for row in rows]) + 1)
    costs = np.full(cost_start[-1], UNAVAILABLE, dtype=np.int64)
    for curve, start, row in zip(supply.curves, cost_start.tolist(), rows, strict=False):
        flatten = running_maximum and curve.falls
        costs[start : start + len(row)] = np.maximum.accumulate(row) if flatten else row
    return cost_start, costs


def _array(numbers: list[int]) -> Amounts:
    return np.array(numbers, dtype=np.int64)
