"""Changes to a solved market that are tried and then undone, and who is at its margin meanwhile.

Each slot's marginal cars are sorted once. A trial touches only a few cars, so a slot's best is
the first untouched car in its list or one of those few: no step scans the fleet.
"""

from typing import NamedTuple

import numpy as np

from aggregator.mechanism.book import Book, offsets
from aggregator.mechanism.kernels.graph import NONE, Flow, has_room, mover, next_cost, place
from aggregator.mechanism.kernels.jit import kernel, step
from aggregator.mechanism.types import UNAVAILABLE, Amounts, Units

UNTOUCHED, TOUCHED, LEFT_OUT = 0, 1, 2
_ENTRIES, _TOUCHED_CARS = 0, 1


class Queues(NamedTuple):
    """A slot's cars, best first, are `cars[start[slot] : start[slot + 1]]`."""

    start: Amounts
    cars: Amounts


class Trial(NamedTuple):
    takers: Queues
    """Cars with room in the slot, by falling value of their first unserved unit."""
    yielders: Queues
    """Cars charging in the slot, by rising value of their last served unit."""
    best_unserved: Amounts
    """For each slot, the value of its first taker. No untouched car's is higher."""
    least_served: Amounts
    """For each slot, the value of its first yielder. No untouched car's is lower."""
    state: Amounts
    touched: Amounts
    journal: Amounts
    """Rows of car, slot and change. The car is NONE for a change of load."""
    sizes: Amounts


def new_trial(book: Book, flow: Flow, most_units: int) -> Trial:
    """Prepare for trials that each free or take up to `most_units` units."""
    cars, slots = len(book.first), len(flow.load)
    next_unit = book.value_start[:-1] + flow.served
    wanting = np.flatnonzero(next_unit < book.value_start[1:])
    wanting = wanting[np.argsort(-book.values[next_unit[wanting]])]
    holding = np.flatnonzero(flow.served)
    holding = holding[np.argsort(book.values[next_unit[holding] - 1])]
    takers = _queues(book, slots, wanting, book.capacity - flow.units)
    yielders = _queues(book, slots, holding, flow.units)
    return Trial(
        takers=takers,
        yielders=yielders,
        best_unserved=_first_values(book, takers, next_unit, -UNAVAILABLE),
        least_served=_first_values(book, yielders, next_unit - 1, UNAVAILABLE),
        state=np.zeros(cars, np.int64),
        touched=np.zeros(cars, np.int64),
        # A unit's path visits each slot at most once, with two entries a hop.
        journal=np.zeros((most_units * (2 * slots + 2), 3), np.int64),
        sizes=np.zeros(2, np.int64),
    )


def _first_values(book: Book, queues: Queues, unit: Amounts, default: int) -> Amounts:
    values = np.full(len(queues.start) - 1, default, np.int64)
    slots = np.flatnonzero(np.diff(queues.start))
    values[slots] = book.values[unit[queues.cars[queues.start[slots]]]]
    return values


def _queues(book: Book, slots: int, ranked: Amounts, eligible: Units) -> Queues:
    lengths = np.zeros(slots, np.int64)
    _deal(book, ranked, eligible, lengths, np.zeros(0, np.int64))
    start = offsets(lengths)
    cars = np.zeros(start[-1], np.int64)
    _deal(book, ranked, eligible, start.copy(), cars)
    return Queues(start, cars)


@kernel
def _deal(book: Book, ranked: Amounts, eligible: Units, ends: Amounts, cars: Amounts) -> None:
    """Append each car to the queues of its eligible slots; with no `cars`, only count."""
    for car in ranked:
        for slot in range(book.first[car], book.last[car] + 1):
            if eligible[book.origin[car] + slot]:
                if len(cars):
                    cars[ends[slot]] = car
                ends[slot] += 1


@step
def touch(trial: Trial, car: int, state: int) -> None:
    if trial.state[car] == UNTOUCHED:
        trial.state[car] = state
        trial.touched[trial.sizes[_TOUCHED_CARS]] = car
        trial.sizes[_TOUCHED_CARS] += 1


@step
def change(book: Book, flow: Flow, trial: Trial, car: int, slot: int, units: int) -> None:
    """Add `units` in `slot`, or remove them: a car's, or the supply's if it is NONE."""
    entry = trial.sizes[_ENTRIES]
    trial.sizes[_ENTRIES] += 1
    trial.journal[entry, 0], trial.journal[entry, 1], trial.journal[entry, 2] = car, slot, units
    if car != NONE:
        touch(trial, car, TOUCHED)
    _apply(book, flow, car, slot, units)


@step
def _apply(book: Book, flow: Flow, car: int, slot: int, units: int) -> None:
    if car == NONE:
        flow.load[slot] += units
    else:
        place(book, flow, car, slot, units)


@step
def interchangeable(flow: Flow, slot: int, other: int, units: int) -> bool:
    """Whether so many units can move either way, so that no smaller change can tell them apart."""
    return bool(flow.edge_count[slot, other] >= units and flow.edge_count[other, slot] >= units)


@step
def move(book: Book, flow: Flow, trial: Trial, source: int, target: int, to_come: int) -> None:
    """Move a unit along an edge, unless the trial's `to_come` further units could not tell."""
    if not interchangeable(flow, source, target, to_come + 2):
        car = mover(flow, source, target)
        change(book, flow, trial, car, source, -1)
        change(book, flow, trial, car, target, +1)


@step
def checkpoint(trial: Trial) -> tuple[int, int]:
    return trial.sizes[_ENTRIES], trial.sizes[_TOUCHED_CARS]


@step
def roll_back(book: Book, flow: Flow, trial: Trial, mark: tuple[int, int]) -> None:
    entries, touched = mark
    journal = trial.journal
    for entry in range(trial.sizes[_ENTRIES] - 1, entries - 1, -1):
        _apply(book, flow, journal[entry, 0], journal[entry, 1], -journal[entry, 2])
    for car in trial.touched[touched : trial.sizes[_TOUCHED_CARS]]:
        trial.state[car] = UNTOUCHED
    trial.sizes[_ENTRIES], trial.sizes[_TOUCHED_CARS] = entries, touched


@step
def _first_untouched(trial: Trial, queues: Queues, slot: int) -> int:
    for position in range(queues.start[slot], queues.start[slot + 1]):
        if trial.state[queues.cars[position]] == UNTOUCHED:
            return int(queues.cars[position])
    return NONE


@step
def best_taker(book: Book, flow: Flow, trial: Trial, count: int) -> tuple[int, int]:
    """Who gains most from a free unit in the `count` slots found: the slot, and the car.

    It is an unserved value, or the dearest supply, for which the car is NONE.
    """
    gain, best, taker = -UNAVAILABLE, NONE, NONE
    for index in range(count):
        slot = flow.found[index]
        if flow.load[slot]:
            saving = book.costs[book.cost_start[slot] + flow.load[slot] - 1]
            if saving > gain:
                gain, best, taker = saving, slot, NONE
        if trial.best_unserved[slot] > gain:
            car = _first_untouched(trial, trial.takers, slot)
            if car != NONE and book.values[book.value_start[car] + flow.served[car]] > gain:
                gain, best, taker = book.values[book.value_start[car] + flow.served[car]], slot, car
    for car in trial.touched[: trial.sizes[_TOUCHED_CARS]]:
        unit = book.value_start[car] + flow.served[car]
        wanting = trial.state[car] == TOUCHED and unit < book.value_start[car + 1]
        if wanting and book.values[unit] > gain:
            for slot in flow.found[:count]:
                if book.first[car] <= slot <= book.last[car] and has_room(book, flow, car, slot):
                    gain, best, taker = book.values[unit], slot, car
                    break
    return best, taker


@step
def cheapest_source(book: Book, flow: Flow, trial: Trial, count: int) -> tuple[int, int, int]:
    """Who loses least by giving a unit in the `count` slots found: the loss, slot and car.

    It is a served value, or the next supply, for which the car is NONE.
    """
    loss, best, yielder = UNAVAILABLE, NONE, NONE
    for index in range(count):
        slot = flow.found[index]
        if next_cost(book, flow, slot) < loss:
            loss, best, yielder = next_cost(book, flow, slot), slot, NONE
        if trial.least_served[slot] < loss:
            car = _first_untouched(trial, trial.yielders, slot)
            if car != NONE and _last_value(book, flow, car) < loss:
                loss, best, yielder = _last_value(book, flow, car), slot, car
    for car in trial.touched[: trial.sizes[_TOUCHED_CARS]]:
        if flow.served[car] and _last_value(book, flow, car) < loss:
            origin = book.origin[car]
            for slot in flow.found[:count]:
                if book.first[car] <= slot <= book.last[car] and flow.units[origin + slot]:
                    loss, best, yielder = _last_value(book, flow, car), slot, car
                    break
    return loss, best, yielder


@step
def least_losses(book: Book, flow: Flow, trial: Trial, losses: Amounts) -> None:
    """For every slot, the least that is lost by giving a unit in that very slot."""
    for slot in range(len(losses)):
        losses[slot] = next_cost(book, flow, slot)
        if trial.least_served[slot] < losses[slot]:
            car = _first_untouched(trial, trial.yielders, slot)
            if car != NONE:
                losses[slot] = min(losses[slot], _last_value(book, flow, car))
    for car in trial.touched[: trial.sizes[_TOUCHED_CARS]]:
        if flow.served[car]:
            value = _last_value(book, flow, car)
            for slot in range(book.first[car], book.last[car] + 1):
                if value < losses[slot] and flow.units[book.origin[car] + slot]:
                    losses[slot] = value


@step
def _last_value(book: Book, flow: Flow, car: int) -> int:
    return int(book.values[book.value_start[car] + flow.served[car] - 1])
