"""The frame that makes any pricing rule and any scheduler truthful.

A household's prices never depend on anything that it says or does, and for k units it pays the k
lowest prices of its stay. So it can only pick a quantity from a menu, and the truth picks best.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from aggregator.mechanism.book import offsets
from aggregator.mechanism.kernels.menu import count_affordable
from aggregator.mechanism.ratchet import Ratchet
from aggregator.mechanism.types import Futures, Mechanism, Need, Report, Supply


class ScheduleError(RuntimeError):
    """A scheduler broke a promise, a ceiling or a limit. Its plan must not be carried out."""


@dataclass(frozen=True, slots=True)
class Stay:
    """A car that is plugged in, and how far it has come."""

    report: Report
    delivered: int = 0
    charging: bool = False


@dataclass(frozen=True, slots=True)
class Award:
    """What one clearing decided for one stay."""

    promise: int
    """Units that must be in by the last slot (Eq. 5 and 8)."""
    ceiling: int
    """Units that may be in by the end of this slot (Eq. 6 and 9)."""
    plan: list[int]
    """Units in each slot from this one to the last. Only the first is a command."""
    curtailed: int
    """Promised units that the feeder cannot carry."""


def affordable(values: Sequence[int], prices: Sequence[int]) -> int:
    """How many values reach their price, the highest value meeting the lowest price."""
    count = 0
    for value, price in zip(values, sorted(prices), strict=False):
        if value < price:
            break
        count += 1
    return count


def payment(prices: Sequence[int], units: int) -> int:
    """The bill (Eq. 10): the lowest prices of the stay, whichever slots the car charged in."""
    return sum(sorted(prices)[:units])


def reprice(
    mechanism: Mechanism,
    ratchet: Ratchet,
    supply: Supply,
    reports: Sequence[Report],
    expected: Sequence[Report] = (),
    horizon: int | None = None,
) -> None:
    """Price the ratchet's next slot for good, and those after it: `horizon` slots in all.

    `reports` is the virtual market. It holds reports alone, past and present: allocations and
    meter readings depend on a household's own report, and so must never reach a price.
    `expected` arrivals join it for the price that is fixed now. Later slots can wait for the real
    ones, and had better: the ratchet would keep every error that a forecast ever made.
    """
    slot, supply = ratchet.next_slot, supply.marked_up(mechanism.alpha)
    known = supply.between(supply.first_slot, slot + horizon) if horizon else supply
    offers = mechanism.pricing(slot, known, reports, ratchet.rates)
    if expected:
        offers[:, 0] = mechanism.pricing(slot, supply, [*reports, *expected], ratchet.rates, 1)[
            :, 0
        ]
    ratchet.advance(offers, [curve.published for curve in known.curves[slot - known.first_slot :]])


def fix_prices(
    mechanism: Mechanism, ratchet: Ratchet, supply: Supply, reports: Sequence[Report]
) -> None:
    """Price the ratchet's next slot for good, and leave the later ones open to fall.

    Truthfulness needs only the fixed prices. A promise then needs some other floor under the rest.
    """
    slot, supply = ratchet.next_slot, supply.marked_up(mechanism.alpha)
    ratchet.advance(mechanism.pricing(slot, supply, reports, ratchet.rates, 1), [True])


def schedule(
    mechanism: Mechanism,
    ratchet: Ratchet,
    supply: Supply,
    stays: Sequence[Stay],
    futures: Futures = (),
) -> list[Award]:
    """Plan every stay from the slot that was last priced, within its promise and its ceiling."""
    if not stays:
        return []
    slot = ratchet.next_slot - 1
    bounds = _bounds(ratchet, [stay.report for stay in stays], slot)
    needs = [_need(stay, slot, *bound) for stay, bound in zip(stays, bounds, strict=True)]
    last = max(each.departure for each in chain((stay.report for stay in stays), *futures))
    supply = supply.between(slot, last + 1)
    plans = mechanism.scheduler(supply, needs, futures)
    _check(supply, stays, needs, plans)
    return [
        Award(promise, ceiling, plan, curtailed=len(need.values) - sum(plan))
        for (promise, ceiling), need, plan in zip(bounds, needs, plans, strict=True)
    ]


def _bounds(ratchet: Ratchet, reports: Sequence[Report], slot: int) -> list[tuple[int, int]]:
    """Each one's promise and ceiling: what is `affordable` in its whole stay, and up to `slot`."""
    blocks: list[int] = []
    for each in reports:
        if not each.arrival <= slot <= each.departure:
            raise ValueError(f"{each.id} is not plugged in during slot {slot}")
        blocks += ratchet.corner(each.household, each.arrival, each.rate)
        blocks += each.rate, each.departure - each.arrival + 1
    menus = np.array(blocks, np.int64).reshape(-1, 4)
    value_start = offsets(np.array([len(each.values) for each in reports], np.int64))
    values = np.fromiter(chain.from_iterable(each.values for each in reports), np.int64)
    promises, ceilings = np.empty((2, len(reports)), np.int64)
    count_affordable(ratchet.prices, menus, value_start, values, promises)
    menus[:, 3] = slot + 1 - ratchet.first_slot - menus[:, 1]
    count_affordable(ratchet.prices, menus, value_start, values, ceilings)
    return list(zip(promises.tolist(), ceilings.tolist(), strict=True))


def _need(stay: Stay, slot: int, promise: int, ceiling: int) -> Need:
    report = stay.report
    room_now = max(0, min(report.rate, ceiling - stay.delivered))
    # A promise always fits, unless the car fell behind or its driver has asked for more since.
    fits = stay.delivered + room_now + report.rate * (report.departure - slot)
    values = report.values[stay.delivered : min(promise, fits)]
    firm = max(0, min(len(values), ceiling - stay.delivered))
    return Need(report.departure, report.rate, values, room_now, stay.charging, firm)


def _check(
    supply: Supply, stays: Sequence[Stay], needs: Sequence[Need], plans: Sequence[list[int]]
) -> None:
    spare = [curve.limit for curve in supply.curves]
    for stay, need, plan in zip(stays, needs, plans, strict=True):
        if len(plan) != need.departure - supply.first_slot + 1:
            raise ScheduleError(f"{stay.report.id}: the plan does not cover the stay")
        if min(plan) < 0 or max(plan) > need.rate:
            raise ScheduleError(f"{stay.report.id}: the plan is outside the charger's rate")
        if plan[0] > need.room_now:
            raise ScheduleError(f"{stay.report.id}: the plan breaks the ceiling")
    for index, limit in enumerate(spare):
        if limit is not None:
            spare[index] = left = limit - sum(plan[index] for plan in plans if index < len(plan))
            if left < 0:
                raise ScheduleError(f"slot {supply.first_slot + index}: the plan breaks the limit")
    for stay, need, plan in zip(stays, needs, plans, strict=True):
        short = len(need.values) - sum(plan)
        if short < 0 or (short > 0 and _has_room(need, plan, spare)):
            raise ScheduleError(f"{stay.report.id}: the plan breaks the promise")


def _has_room(need: Need, plan: list[int], spare: list[int | None]) -> bool:
    return any(
        units < (need.rate if index else need.room_now) and spare[index] != 0
        for index, units in enumerate(plan)
    )
