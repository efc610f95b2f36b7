"""Changes to a solved market that are tried and then undone, and who is at its margin meanwhile.

Each slot's marginal cars are sorted once. A trial touches only a few cars, so a slot's best is
the first untouched car in its list or one of those few: no step scans the fleet.
"""

from typing import NamedTuple

import numpy as np

from aggregator.mechanism.book import Book, offsets
from aggregator.mechanism.kernels.graph import NONE, Flow, has_room, mover, place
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
    state: Amounts
    touched: Amounts
    journal: Amounts
    """Rows of car, slot and change. The car is NONE for a change of load."""
    sizes: Amounts
    # For each slot, the result of `best_takers` or `cheapest_sources`. NONE stands for supply.
    margin_value: Amounts
    margin_car: Amounts


def new_trial(book: Book, flow: Flow, most_units: int) -> Trial:
    """Prepare for trials that each free or take up to `most_units` units."""
    cars, slots = len(book.first), len(flow.load)
    next_unit = book.value_start[:-1] + flow.served
    wanting = np.flatnonzero(next_unit < book.value_start[1:])
    wanting = wanting[np.argsort(-book.values[next_unit[wanting]])]
    holding = np.flatnonzero(flow.served)
    holding = holding[np.argsort(book.values[next_unit[holding] - 1])]
    return Trial(
        takers=_queues(book, slots, wanting, book.capacity - flow.units),
        yielders=_queues(book, slots, holding, flow.units),
        state=np.zeros(cars, np.int64),
        touched=np.zeros(cars, np.int64),
        # A unit's path visits each slot at most once, with two entries a hop.
        journal=np.zeros((most_units * (2 * slots + 2), 3), np.int64),
        sizes=np.zeros(2, np.int64),
        margin_value=np.zeros(slots, np.int64),
        margin_car=np.zeros(slots, np.int64),
    )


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
    """Add one unit (+1) or remove one (-1) in `slot`: a car's, or the supply's if it is NONE."""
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
def move(book: Book, flow: Flow, trial: Trial, source: int, target: int) -> None:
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
def best_takers(book: Book, flow: Flow, trial: Trial) -> None:
    """Who gains most from a free unit in each slot: the dearest supply, or an unserved value."""
    for slot in range(len(flow.load)):
        load = flow.load[slot]
        saving = book.costs[book.cost_start[slot] + load - 1] if load else -UNAVAILABLE
        trial.margin_value[slot], trial.margin_car[slot] = saving, NONE
        car = _first_untouched(trial, trial.takers, slot)
        if car != NONE:
            value = book.values[book.value_start[car] + flow.served[car]]
            if value > saving:
                trial.margin_value[slot], trial.margin_car[slot] = value, car
    for car in trial.touched[: trial.sizes[_TOUCHED_CARS]]:
        unit = book.value_start[car] + flow.served[car]
        if trial.state[car] == TOUCHED and unit < book.value_start[car + 1]:
            value = book.values[unit]
            for slot in range(book.first[car], book.last[car] + 1):
                if value > trial.margin_value[slot] and has_room(book, flow, car, slot):
                    trial.margin_value[slot], trial.margin_car[slot] = value, car


@step
def cheapest_sources(book: Book, flow: Flow, trial: Trial) -> None:
    """Who loses least by giving a unit in each slot: the next supply, or a served value."""
    for slot in range(len(flow.load)):
        cost = book.costs[book.cost_start[slot] + flow.load[slot]]
        trial.margin_value[slot], trial.margin_car[slot] = cost, NONE
        car = _first_untouched(trial, trial.yielders, slot)
        if car != NONE:
            value = book.values[book.value_start[car] + flow.served[car] - 1]
            if value < cost:
                trial.margin_value[slot], trial.margin_car[slot] = value, car
    for car in trial.touched[: trial.sizes[_TOUCHED_CARS]]:
        if flow.served[car]:
            value = book.values[book.value_start[car] + flow.served[car] - 1]
            for slot in range(book.first[car], book.last[car] + 1):
                if value < trial.margin_value[slot] and flow.units[book.origin[car] + slot]:
                    trial.margin_value[slot], trial.margin_car[slot] = value, car
