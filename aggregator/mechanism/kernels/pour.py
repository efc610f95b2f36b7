"""The same flow in watt-hours: each step pours as much along its path as the path will take."""

from typing import NamedTuple

import numpy as np

from aggregator.mechanism.book import Book
from aggregator.mechanism.kernels.graph import (
    NONE,
    Flow,
    begin_search,
    empty_flow,
    has_room,
    mover,
    place,
    spread,
    start_at,
)
from aggregator.mechanism.kernels.jit import kernel, step
from aggregator.mechanism.types import UNAVAILABLE, Amounts


class Sale(NamedTuple):
    """For each slot, in watt-hours."""

    unit: Amounts
    """How much is sold at each of the book's costs. The last of them goes on."""
    base: Amounts
    """What others have taken already."""
    limit: Amounts


class Blocks(NamedTuple):
    """Energy that cars want, in the order in which it is served."""

    car: Amounts
    wh: Amounts
    worth: Amounts


def pour(book: Book, sale: Sale, blocks: Blocks) -> tuple[Flow, Amounts]:
    """The cheapest flow, and how much of each block found no room at any price."""
    flow, blocked = empty_flow(book), np.zeros(len(blocks.car), np.int64)
    flow.load[:] = sale.base
    _pour_all(book, flow, sale, blocks, blocked, np.zeros(len(sale.base), np.int64))
    return flow, blocked


def gathered(book: Book, plan: Flow, sale: Sale, charging: Amounts) -> Flow:
    """The same loads and totals, with each car's energy in few slots and few pauses."""
    slots = len(sale.base)
    free = book._replace(cost_start=2 * np.arange(slots + 1), costs=np.zeros(2 * slots, np.int64))
    seats = Sale(np.maximum(1, plan.load), np.zeros(slots, np.int64), plan.load - sale.base)
    flow = empty_flow(free)
    _seat(free, flow, seats, plan.served, charging, np.zeros(slots, np.int64))
    return flow


@kernel
def _pour_all(
    book: Book, flow: Flow, sale: Sale, blocks: Blocks, blocked: Amounts, movers: Amounts
) -> None:
    for block in range(len(blocks.car)):
        car, wh, worth = blocks.car[block], blocks.wh[block], blocks.worth[block]
        blocked[block] = _add(book, flow, sale, car, wh, worth, movers)


@kernel
def _seat(
    book: Book, flow: Flow, seats: Sale, wanted: Amounts, charging: Amounts, movers: Amounts
) -> None:
    """Each slot goes to cars that cannot wait, then to those charging, then by least slack."""
    later = np.zeros(len(wanted), np.int64)
    for car in range(len(wanted)):
        for slot in range(book.first[car], book.last[car] + 1):
            later[car] += book.capacity[book.origin[car] + slot]
    cars, ranks = np.empty(len(wanted), np.int64), np.empty(len(wanted), np.float64)
    for slot in range(len(seats.limit)):
        count = 0
        for car in range(len(wanted)):
            if book.first[car] <= slot <= book.last[car] and flow.served[car] < wanted[car]:
                cell = book.origin[car] + slot
                later[car] -= book.capacity[cell]
                urgency = (wanted[car] - flow.served[car]) / (later[car] + 1)
                going_on = flow.units[cell - 1] if book.first[car] < slot else charging[car]
                cars[count] = car
                ranks[count] = -urgency - (2 if urgency >= 1 else 1 if going_on else 0)
                count += 1
        for index in np.argsort(ranks[:count]):
            car = cars[index]
            room = min(book.capacity[book.origin[car] + slot], wanted[car] - flow.served[car])
            wh = min(room, seats.limit[slot] - flow.load[slot])
            if wh > 0:
                place(book, flow, car, slot, wh)
                flow.load[slot] += wh
    for car in range(len(wanted)):
        _add(book, flow, seats, car, wanted[car] - flow.served[car], 0, movers)


@step
def _add(book: Book, flow: Flow, sale: Sale, car: int, wh: int, worth: int, movers: Amounts) -> int:
    """Give `car` up to `wh` where it is cheapest and worth it. Return what found no room."""
    while wh > 0:
        begin_search(flow)
        count = 0
        for slot in range(book.first[car], book.last[car] + 1):
            if has_room(book, flow, car, slot):
                count = start_at(flow, slot, count)
        best, cheapest, amount = NONE, UNAVAILABLE, 0
        for slot in flow.found[: spread(flow, flow.leads_to, 0, count)]:
            cost, on_sale = _next_sale(book, flow, sale, slot)
            if cost < cheapest or (cost == cheapest and slot < best):
                best, cheapest, amount = slot, cost, on_sale
        if best == NONE:
            return wh
        if cheapest > worth:
            return 0
        wh -= _push(book, flow, car, best, min(wh, amount), movers)
    return 0


@step
def _next_sale(book: Book, flow: Flow, sale: Sale, slot: int) -> tuple[int, int]:
    """The cost of more energy in `slot`, and how much can be had at it."""
    load, left = flow.load[slot], sale.limit[slot] - flow.load[slot]
    if left <= 0:
        return UNAVAILABLE, 0
    last = book.cost_start[slot + 1] - 2
    index = book.cost_start[slot] + load // sale.unit[slot]
    if index >= last:
        return book.costs[last], left
    return book.costs[index], min(left, sale.unit[slot] - load % sale.unit[slot])


@step
def _push(book: Book, flow: Flow, car: int, end: int, wh: int, movers: Amounts) -> int:
    """Move up to `wh` along the path that the search found to `end`. Return how much."""
    slot = end
    while flow.via[slot] != NONE:
        source = flow.via[slot]
        movers[slot] = other = mover(flow, source, slot)
        cell = book.origin[other] + slot
        room = book.capacity[cell] - flow.units[cell]
        wh = min(wh, room, flow.units[book.origin[other] + source])
        slot = source
    wh = min(wh, book.capacity[book.origin[car] + slot] - flow.units[book.origin[car] + slot])
    flow.load[end] += wh
    slot = end
    while flow.via[slot] != NONE:
        source = flow.via[slot]
        place(book, flow, movers[slot], source, -wh)
        place(book, flow, movers[slot], slot, wh)
        slot = source
    place(book, flow, car, slot, wh)
    return wh
