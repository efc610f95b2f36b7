"""An allocation, and the graph over slots that it implies, kept in step one unit at a time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from aggregator.mechanism.book import Book
from aggregator.mechanism.kernels.jit import kernel, lowest_bit, step
from aggregator.mechanism.types import Amounts, Units

NONE = -1


class Flow(NamedTuple):
    units: Units
    """Units in each cell."""
    served: Amounts
    """Units that each car has."""
    load: Amounts
    """Units of supply in use in each slot."""
    edge_count: NDArray[np.int32]
    """`[t, u]`: how many cars charge in t and have room in u."""
    edge_hint: NDArray[np.int32]
    """`[t, u]`: the latest such car, where the search for one begins."""
    leads_to: Amounts
    """For each slot, a bitset of the slots that it has an edge to."""
    leads_from: Amounts
    charging: Amounts
    """For each slot, a bitset of the cars that charge in it."""
    has_room: Amounts
    # The scratch space of the search under way.
    seen: Amounts
    found: Amounts
    via: Amounts


def empty_flow(book: Book) -> Flow:
    cars, slots = len(book.first), len(book.cost_start) - 1
    slot_words, car_words = slots // 64 + 1, cars // 64 + 1
    flow = Flow(
        units=np.zeros_like(book.capacity),
        served=np.zeros(cars, np.int64),
        load=np.zeros(slots, np.int64),
        edge_count=np.zeros((slots, slots), np.int32),
        edge_hint=np.zeros((slots, slots), np.int32),
        leads_to=np.zeros((slots, slot_words), np.int64),
        leads_from=np.zeros((slots, slot_words), np.int64),
        charging=np.zeros((slots, car_words), np.int64),
        has_room=np.zeros((slots, car_words), np.int64),
        seen=np.zeros(slot_words, np.int64),
        found=np.zeros(slots, np.int64),
        via=np.zeros(slots, np.int64),
    )
    _mark_room(book, flow)
    return flow


@kernel
def _mark_room(book: Book, flow: Flow) -> None:
    for car in range(len(book.first)):
        for slot in range(book.first[car], book.last[car] + 1):
            if has_room(book, flow, car, slot):
                _flip(flow.has_room, slot, car)


@step
def _flip(bitsets: Amounts, row: int, bit: int) -> None:
    bitsets[row, bit >> 6] ^= 1 << (bit & 63)


@step
def has_room(book: Book, flow: Flow, car: int, slot: int) -> bool:
    cell = book.origin[car] + slot
    return bool(flow.units[cell] < book.capacity[cell])


@step
def next_cost(book: Book, flow: Flow, slot: int) -> int:
    return int(book.costs[book.cost_start[slot] + flow.load[slot]])


@step
def place(book: Book, flow: Flow, car: int, slot: int, change: int) -> None:
    """Give `car` so much more or less in `slot`. The caller answers for the load."""
    origin = book.origin[car]
    before = flow.units[origin + slot]
    after, sign = before + change, 1 if change > 0 else -1
    flow.units[origin + slot] = after
    flow.served[car] += change
    if min(before, after) == 0:
        _flip(flow.charging, slot, car)
        for other in range(book.first[car], book.last[car] + 1):
            if other != slot and flow.units[origin + other] < book.capacity[origin + other]:
                _count_edge(flow, slot, other, car, sign)
    if max(before, after) == book.capacity[origin + slot]:
        _flip(flow.has_room, slot, car)
        for other in range(book.first[car], book.last[car] + 1):
            if other != slot and flow.units[origin + other] > 0:
                _count_edge(flow, other, slot, car, -sign)


@step
def _count_edge(flow: Flow, source: int, target: int, car: int, change: int) -> None:
    before = flow.edge_count[source, target]
    flow.edge_count[source, target] = before + change
    if change > 0:
        flow.edge_hint[source, target] = car
    if min(before, before + change) == 0:
        _flip(flow.leads_to, source, target)
        _flip(flow.leads_from, target, source)


@step
def mover(flow: Flow, source: int, target: int) -> int:
    """A car that can move a unit along an edge of the graph."""
    words = flow.charging.shape[1]
    word = flow.edge_hint[source, target] >> 6
    for _ in range(words):
        both = flow.charging[source, word] & flow.has_room[target, word]
        if both:
            return int(word * 64 + lowest_bit(both))
        word = word + 1 if word + 1 < words else 0
    raise AssertionError("an edge has no car")


@step
def begin_search(flow: Flow) -> None:
    for word in range(len(flow.seen)):
        flow.seen[word] = 0


@step
def start_at(flow: Flow, slot: int, count: int) -> int:
    """Add `slot` to the `count` slots found so far, unless it is one. Return the new count."""
    bit = 1 << (slot & 63)
    if flow.seen[slot >> 6] & bit:
        return count
    flow.seen[slot >> 6] |= bit
    flow.found[count] = slot
    flow.via[slot] = NONE
    return count + 1


@step
def spread(flow: Flow, edges: Amounts, done: int, count: int) -> int:
    """Search breadth first from `found[done:count]`, noting in `via` where each slot came from."""
    while done < count:
        slot = flow.found[done]
        done += 1
        for word in range(len(flow.seen)):
            fresh = edges[slot, word] & ~flow.seen[word]
            flow.seen[word] |= fresh
            while fresh:
                other = word * 64 + lowest_bit(fresh)
                fresh &= fresh - 1
                flow.found[count] = other
                flow.via[other] = slot
                count += 1
    return count


@step
def search_from(flow: Flow, edges: Amounts, slot: int) -> int:
    """Fill `found` with the slots that `slot` reaches along `edges`, and return how many."""
    begin_search(flow)
    return spread(flow, edges, 0, start_at(flow, slot, 0))
