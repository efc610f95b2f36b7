"""The flow scheduler: every promised unit at least cost, with few pauses and early."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aggregator.mechanism.book import Book, pack
from aggregator.mechanism.kernels.allocate import allocate
from aggregator.mechanism.kernels.graph import Flow
from aggregator.mechanism.kernels.unbroken import unbroken
from aggregator.mechanism.program import solve
from aggregator.mechanism.types import CostCurve, Futures, Need, Report, Supply, Units

_LAST_RESORT = 2**53


def flow_schedule(supply: Supply, needs: Sequence[Need], futures: Futures = ()) -> list[list[int]]:
    """A `Scheduler`. When the feeder cannot carry every unit, the least valued ones go."""
    if not futures:
        return _cheapest_plans(supply, needs)
    now = _vote([_best_now(supply, needs, expected) for expected in futures])

    # What is left of each promise goes to later slots, or to this one if nothing else holds it.
    limit = supply.curves[0].limit
    closed = CostCurve((_LAST_RESORT,), limit=None if limit is None else limit - sum(now))
    later = Supply(supply.first_slot, [closed, *supply.curves[1:]])
    rest = [
        replace(need, values=need.values[units:], room_now=need.room_now - units)
        for need, units in zip(needs, now, strict=True)
    ]
    plans = _cheapest_plans(later.between(supply.first_slot, _end(needs)), rest)
    return [[plan[0] + units, *plan[1:]] for plan, units in zip(plans, now, strict=True)]


def _cheapest_plans(supply: Supply, needs: Sequence[Need]) -> list[list[int]]:
    book = pack(supply, needs, running_maximum=True)
    flow = allocate(book, [len(need.values) for need in needs])
    if any(curve.falls for curve in supply.curves):
        # A flow needs rising costs, but which units fit does not depend on costs at all.
        return book.rows(solve(pack(supply, needs), flow.served), len(needs))
    return book.rows(_unbroken(book, flow, needs), len(needs))


def _best_now(supply: Supply, needs: Sequence[Need], expected: Sequence[Report]) -> Units:
    """Each car's units in this slot, were `expected` to arrive.

    Those arrivals would raise prices and shrink promises. So only firm units are compulsory here,
    and the others compete on their values.
    """
    book = pack(supply, needs, expected, running_maximum=True)
    flow = allocate(book, [need.firm for need in needs])
    return _unbroken(book, flow, needs)[book.origin[: len(needs)]]


def _vote(ballots: list[Units]) -> list[int]:
    """The median load, made of the units that most futures chose."""
    choices = np.array(ballots, np.int64)
    load = np.sort(choices.sum(axis=1))[(len(choices) - 1) // 2]
    ranks = max(1, choices.max())
    votes = (choices[:, :, None] > np.arange(ranks)).sum(axis=0)
    winners = np.argsort(-votes.ravel(), kind="stable")[:load] // ranks
    return list(map(int, np.bincount(winners, minlength=choices.shape[1])))


def _unbroken(book: Book, flow: Flow, needs: Sequence[Need]) -> Units:
    charging = np.zeros(len(book.first), np.int64)
    charging[: len(needs)] = [need.charging for need in needs]
    return unbroken(book, flow, charging)


def _end(needs: Sequence[Need]) -> int:
    return max(need.departure for need in needs) + 1
