"""Among plans of equal cost, one with few pauses: some cars give up after five."""

import numpy as np

from aggregator.mechanism.book import Book, offsets
from aggregator.mechanism.kernels.allocate import add_unit
from aggregator.mechanism.kernels.graph import Flow, empty_flow, place
from aggregator.mechanism.kernels.jit import kernel, step
from aggregator.mechanism.types import UNAVAILABLE, Amounts, Units

_START = 1 << 40  # One more start weighs more than any amount of lateness.


def unbroken(book: Book, plan: Flow, charging: Amounts) -> Units:
    """The units of each cell, rearranged. `charging` marks the cars that are charging already."""
    # With just the planned loads on sale, for nothing, any complete seating costs the same.
    seat_start = offsets(plan.load + 1)
    seats = np.zeros(seat_start[-1], np.int64)
    seats[seat_start[1:] - 1] = UNAVAILABLE
    seating = book._replace(cost_start=seat_start, costs=seats)
    flow = empty_flow(seating)
    longest = int((book.last - book.first).max()) + 1
    queue = np.empty((3, len(book.first)), np.int64)
    _seat(
        seating, flow, plan.served, plan.load, charging, queue, np.empty(3 * longest + 3, np.int64)
    )
    tables = np.empty((3, longest + 1, int(flow.served.max()) + 1, 2), np.int64)
    _join_blocks(book, flow, charging, tables)
    return flow.units


@kernel
def _seat(
    book: Book,
    flow: Flow,
    wanted: Amounts,
    seats: Amounts,
    charging: Amounts,
    scratch: Amounts,
    places: Amounts,
) -> None:
    """Fill each slot's seats from its queue. Whoever is left over then moves others to sit."""
    for slot in range(len(seats)):
        count = _queue(book, flow, wanted, charging, slot, scratch, places) if seats[slot] else 0
        for car in scratch[2, :count]:
            room = min(book.capacity[book.origin[car] + slot], wanted[car] - flow.served[car])
            for _ in range(min(room, seats[slot] - flow.load[slot])):
                place(book, flow, car, slot, +1)
                flow.load[slot] += 1
    for car in range(len(wanted)):
        for _ in range(wanted[car] - flow.served[car]):
            add_unit(book, flow, car, 0)


@step
def _queue(
    book: Book,
    flow: Flow,
    wanted: Amounts,
    charging: Amounts,
    slot: int,
    scratch: Amounts,
    places: Amounts,
) -> int:
    """Cars that cannot wait, then those charging, then by least slack: a counting sort."""
    cars, ranks, queue = scratch[0], scratch[1], scratch[2]
    count, longest = 0, len(places) // 3
    for rank in range(len(places)):
        places[rank] = 0
    for car in range(len(wanted)):
        if book.first[car] <= slot <= book.last[car] and flow.served[car] < wanted[car]:
            origin = book.origin[car]
            rate = max(1, book.capacity[origin + book.last[car]])
            slack = book.last[car] - slot + (flow.served[car] - wanted[car]) // rate
            going_on = flow.units[origin + slot - 1] if book.first[car] < slot else charging[car]
            cars[count], ranks[count] = (
                car,
                0 if slack < 0 else 1 + slack + (0 if going_on else longest),
            )
            places[ranks[count] + 1] += 1
            count += 1
    for rank in range(1, len(places)):
        places[rank] += places[rank - 1]
    for index in range(count):
        queue[places[ranks[index]]] = cars[index]
        places[ranks[index]] += 1
    return count


@kernel
def _join_blocks(book: Book, flow: Flow, charging: Amounts, tables: Amounts) -> None:
    """Let each car that pauses choose again, with the others held still. This spoils the graph."""
    load = flow.load
    for car in range(len(flow.served)):
        first, end = book.first[car], book.last[car] + 1
        own = flow.units[book.origin[car] + first : book.origin[car] + end]
        blocks = charging[car]
        for index in range(len(own)):
            blocks += own[index] > 0 and not (own[index - 1] if index else charging[car])
        if blocks > 1:
            for index in range(len(own)):
                load[first + index] -= own[index]
            _choose(book, flow, car, charging[car], own, tables)
            for index in range(len(own)):
                load[first + index] += own[index]


@step
def _choose(book: Book, flow: Flow, car: int, on: int, own: Units, tables: Amounts) -> None:
    """Write to `own` the cheapest pattern; of those the fewest starts; of those the earliest."""
    # The tables are indexed by slots passed, units left, and whether the last slot charged.
    cost, fuss, choice = tables[0], tables[1], tables[2]
    wanted, load = flow.served[car], flow.load
    for index in range(len(own) + 1):
        for left in range(wanted + 1):
            done = index == len(own) and left == 0
            cost[index, left, 0] = cost[index, left, 1] = 0 if done else UNAVAILABLE
            fuss[index, left, 0] = fuss[index, left, 1] = 0
    for index in range(len(own) - 1, -1, -1):
        slot = book.first[car] + index
        for left in range(wanted + 1):
            spent = 0
            for take in range(min(left, book.capacity[book.origin[car] + slot]) + 1):
                if take:
                    unit_cost = book.costs[book.cost_start[slot] + load[slot] + take - 1]
                    if unit_cost == UNAVAILABLE:
                        break
                    spent += unit_cost
                rest = (index + 1, left - take, min(take, 1))
                if cost[rest] == UNAVAILABLE:
                    continue
                for was_on in range(2):
                    here = (index, left, was_on)
                    start = _START if take and not was_on else 0
                    option = (spent + cost[rest], start + take * index + fuss[rest])
                    if option < (cost[here], fuss[here]):
                        cost[here], fuss[here] = option
                        choice[here] = take
    for index in range(len(own)):
        own[index] = choice[index, wanted, on]
        wanted -= own[index]
        on = min(own[index], 1)
