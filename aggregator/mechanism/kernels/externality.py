"""Every household's prices from one solved market: leave it out by repair, read, and undo."""

import numpy as np

from aggregator.mechanism.book import Book
from aggregator.mechanism.kernels.graph import (
    NONE,
    Flow,
    begin_search,
    search_from,
    spread,
    start_at,
)
from aggregator.mechanism.kernels.jit import kernel, step
from aggregator.mechanism.kernels.trial import (
    LEFT_OUT,
    Queues,
    Trial,
    best_takers,
    change,
    cheapest_sources,
    checkpoint,
    move,
    new_trial,
    roll_back,
    touch,
)
from aggregator.mechanism.types import UNAVAILABLE, Amounts


def externalities(
    book: Book, flow: Flow, slots: range, households: Queues, rows: Amounts
) -> Amounts:
    """Fill rows `rows[h]` to `rows[h + 1]` with what the others lose from each unit that h takes.

    `households` lists each one's cars. The columns are `slots`.
    """
    held = np.concatenate(([0], np.cumsum(flow.served[households.cars])))
    most_held = int(np.diff(held[households.start]).max(initial=0))
    trial = new_trial(book, flow, most_held + int(np.diff(rows).max(initial=0)))
    prices = np.empty((rows[-1], len(slots)), np.int64)
    freed = np.empty(most_held, np.int64)
    _price_all(
        book, flow, trial, slots.start, households, rows, prices, freed, np.arange(len(flow.load))
    )
    return prices


@kernel
def _price_all(
    book: Book,
    flow: Flow,
    trial: Trial,
    now: int,
    households: Queues,
    rows: Amounts,
    prices: Amounts,
    freed: Amounts,
    by_cost: Amounts,
) -> None:
    for household in range(len(rows) - 1):
        solved = checkpoint(trial)
        cars = households.cars[households.start[household] : households.start[household + 1]]
        _leave_out(book, flow, trial, cars, freed)
        row, rate = rows[household], rows[household + 1] - rows[household]
        if rate == 1 and prices.shape[1] > 1:
            _price_first_units(book, flow, trial, now, prices[row], by_cost)
        else:
            for slot in range(now, now + prices.shape[1]):
                _price_units(book, flow, trial, slot, prices[row : row + rate, slot - now])
        roll_back(book, flow, trial, solved)


@step
def _leave_out(book: Book, flow: Flow, trial: Trial, cars: Amounts, freed: Amounts) -> None:
    # All of its units go before any is handed on, so that no path runs through the household.
    count = 0
    for car in cars:
        touch(trial, car, LEFT_OUT)
        for slot in range(book.first[car], book.last[car] + 1):
            for _ in range(flow.units[book.origin[car] + slot]):
                change(book, flow, trial, car, slot, -1)
                freed[count] = slot
                count += 1
    for slot in freed[:count]:
        _hand_on(book, flow, trial, slot)


@step
def _hand_on(book: Book, flow: Flow, trial: Trial, slot: int) -> None:
    """Give a free unit in `slot` to the best taker that can reach it."""
    best_takers(book, flow, trial)
    best = slot
    for other in flow.found[: search_from(flow, flow.leads_from, slot)]:
        if trial.margin_value[other] > trial.margin_value[best]:
            best = other
    source = best
    while source != slot:
        move(book, flow, trial, source, flow.via[source])
        source = flow.via[source]
    taker = trial.margin_car[best]
    change(book, flow, trial, taker, best, -1 if taker == NONE else +1)


@step
def _price_first_units(
    book: Book, flow: Flow, trial: Trial, now: int, prices: Amounts, by_cost: Amounts
) -> None:
    """A slot's price is the cheapest source that it reaches: spread each back, cheapest first."""
    cheapest_sources(book, flow, trial)
    _sort(by_cost, trial.margin_value)
    begin_search(flow)
    done = 0
    for source in by_cost:
        count = spread(flow, flow.leads_from, done, start_at(flow, source, done))
        for slot in flow.found[done:count]:
            if now <= slot < now + len(prices):
                prices[slot - now] = trial.margin_value[source]
        done = count


@step
def _sort(order: Amounts, keys: Amounts) -> None:
    # By insertion, because the previous household left the order almost right.
    for position in range(1, len(order)):
        item = order[position]
        while position and keys[order[position - 1]] > keys[item]:
            order[position] = order[position - 1]
            position -= 1
        order[position] = item


@step
def _price_units(book: Book, flow: Flow, trial: Trial, slot: int, prices: Amounts) -> None:
    """Price the first, second, ... unit in `slot` by taking each from the others in turn."""
    before = checkpoint(trial)
    for rank in range(len(prices)):
        cheapest_sources(book, flow, trial)
        best = slot
        for other in flow.found[: search_from(flow, flow.leads_to, slot)]:
            if trial.margin_value[other] < trial.margin_value[best]:
                best = other
        prices[rank] = trial.margin_value[best]
        if rank + 1 < len(prices) and prices[rank] != UNAVAILABLE:
            target = best
            while target != slot:
                move(book, flow, trial, flow.via[target], target)
                target = flow.via[target]
            yielder = trial.margin_car[best]
            change(book, flow, trial, yielder, best, +1 if yielder == NONE else -1)
    roll_back(book, flow, trial, before)
