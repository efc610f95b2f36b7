"""The live market's scheduler: watt-hours into slots, at least cost and with few pauses.

When the feeder cannot carry everything, the least valued energy goes. Expected cars are served
last, so they move the real ones to other slots but never displace them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from aggregator.mechanism.book import Book, offsets, pack_costs
from aggregator.mechanism.kernels.pour import Blocks, Sale, gathered, pour
from aggregator.mechanism.types import UNAVAILABLE, Amounts, Futures, Supply

NO_LIMIT = 2**60


class Block(NamedTuple):
    wh: int
    value: int
    firm: bool
    """It is under the ceiling already, so it is placed whatever it costs."""


@dataclass(frozen=True, slots=True)
class Job:
    first_slot: int
    room: Sequence[int]
    """The most watt-hours in each slot from that one on."""
    blocks: Sequence[Block]
    charging: bool = False


class Placed(NamedTuple):
    wh: list[int]
    """In each of the job's slots."""
    blocked_wh: int


@dataclass(frozen=True, slots=True)
class Feeder:
    """What is left of each slot of `supply`, in watt-hours."""

    supply: Supply
    unit_wh: int
    tier_wh: Sequence[int]
    """A unit, or less in a slot that has begun."""
    taken_wh: Sequence[int]
    limit_wh: Sequence[int]


class Expected(NamedTuple):
    """Every future at once, each at its share of their size."""

    first: Amounts
    last: Amounts
    room: Amounts
    blocks: Blocks


def schedule_energy(
    feeder: Feeder, jobs: Sequence[Job], futures: Futures = (), slices: int = 1
) -> tuple[list[Placed], list[int]]:
    """Each job's energy, and the expected cars' load in each slot."""
    expected = _expected(feeder, futures, len(jobs))
    book, sale = _pack(feeder, jobs, expected)
    rows = [
        (car, (wh + slices - 1 - turn) // slices, value, firm)
        for turn in range(slices)
        for car, job in enumerate(jobs)
        for wh, value, firm in job.blocks
    ]
    cars, wh, values, firm = np.array(rows, np.int64).reshape(-1, 4).T
    order = np.argsort(-values, kind="stable")
    real = Blocks(cars[order], wh[order], np.where(firm, UNAVAILABLE - 1, values)[order])
    blocks = Blocks(*map(np.concatenate, zip(real, expected.blocks, strict=True)))
    plan, blocked = pour(book, sale, blocks)

    charging = np.zeros(len(book.first), np.int64)
    charging[: len(jobs)] = [job.charging for job in jobs]
    cells = gathered(book, plan, sale, charging).units
    short = np.bincount(real.car, blocked[: len(order)], len(jobs)).astype(np.int64).tolist()
    own = sum(len(job.room) for job in jobs)
    load = np.bincount(book.cells()[1][own:], cells[own:], len(feeder.tier_wh))
    return list(map(Placed, book.rows(cells, len(jobs)), short)), load.astype(np.int64).tolist()


def _expected(feeder: Feeder, futures: Futures, first_car: int) -> Expected:
    start, end = feeder.supply.first_slot, feeder.supply.end_slot
    reports = [each for each in chain(*futures) if start < each.arrival < end and each.values]
    unit_wh = max(1, feeder.unit_wh // max(1, len(futures)))
    stays = [(r.arrival - start, min(r.departure, end - 1) - start, r.rate) for r in reports]
    first, last, rates = np.array(stays, np.int64).reshape(-1, 3).T
    values = np.fromiter(chain.from_iterable(each.values for each in reports), np.int64)
    cars = np.repeat(np.arange(len(reports)), [len(each.values) for each in reports])
    # A run of equal values is one block.
    starts = np.flatnonzero(np.diff(cars, prepend=-1) | np.diff(values, prepend=0))
    units = np.diff(starts, append=len(values))
    order = np.argsort(-values[starts], kind="stable")
    blocks = Blocks(first_car + cars[starts][order], unit_wh * units[order], values[starts][order])
    return Expected(first, last, np.repeat(unit_wh * rates, last - first + 1), blocks)


def _pack(feeder: Feeder, jobs: Sequence[Job], expected: Expected) -> tuple[Book, Sale]:
    own_first = np.array([job.first_slot for job in jobs], np.int64) - feeder.supply.first_slot
    own_last = own_first + np.array([len(job.room) - 1 for job in jobs], np.int64)
    first, last = np.append(own_first, expected.first), np.append(own_last, expected.last)
    own_room = np.fromiter(chain.from_iterable(job.room for job in jobs), np.int32)
    nothing = np.zeros(0, np.int64)
    book = Book(
        first=first,
        last=last,
        origin=offsets(last - first + 1)[:-1] - first,
        capacity=np.concatenate((own_room, expected.room.astype(np.int32))),
        value_start=nothing,
        values=nothing,
        cost_start=nothing,
        costs=nothing,
    )
    tier, taken, limit = (
        np.array(each, np.int64) for each in (feeder.tier_wh, feeder.taken_wh, feeder.limit_wh)
    )
    sale = Sale(np.maximum(1, tier), taken, limit)
    most = np.minimum(limit, taken + np.bincount(book.cells()[1], book.capacity, len(tier)))
    units = [
        int(wh) + 1 if curve.step else min(int(wh) + 1, len(curve.costs))
        for curve, wh in zip(feeder.supply.curves, (most // sale.unit).tolist(), strict=True)
    ]
    cost_start, costs = pack_costs(feeder.supply, units, running_maximum=True)
    return book._replace(cost_start=cost_start, costs=costs), sale
