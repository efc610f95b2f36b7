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
    best_taker,
    change,
    cheapest_source,
    checkpoint,
    interchangeable,
    least_losses,
    move,
    new_trial,
    roll_back,
    touch,
)
from aggregator.mechanism.types import UNAVAILABLE, UNPRICED, Amounts, Wanted


def externalities(
    book: Book, flow: Flow, now: int, wanted: Wanted, households: Queues, rows: Amounts
) -> Amounts:
    """Fill rows `rows[h]` to `rows[h + 1]` with what the others lose from each unit that h takes.

    `households` lists each one's cars. The columns are those of `wanted`, from slot `now` on.
    """
    held = np.concatenate(([0], np.cumsum(flow.served[households.cars])))
    most_held = int(np.diff(held[households.start]).max(initial=0))
    trial = new_trial(book, flow, most_held + int(np.diff(rows).max(initial=0)))
    prices = np.full((rows[-1], wanted.shape[1]), UNPRICED, np.int64)
    slots = len(flow.load)
    listed = np.empty(max(slots, most_held), np.int64)
    scratch = (listed, np.empty(slots, np.int64), np.arange(slots))
    asking = np.flatnonzero(wanted.any(axis=1))
    _price_all(book, flow, trial, now, asking, wanted, households, rows, prices, scratch)
    return prices


@kernel
def _price_all(
    book: Book,
    flow: Flow,
    trial: Trial,
    now: int,
    asking: Amounts,
    wanted: Wanted,
    households: Queues,
    rows: Amounts,
    prices: Amounts,
    scratch: tuple[Amounts, Amounts, Amounts],
) -> None:
    listed, losses, by_loss = scratch
    for household in asking:
        solved = checkpoint(trial)
        own = prices[rows[household] : rows[household + 1]]
        cars = households.cars[households.start[household] : households.start[household + 1]]
        _leave_out(book, flow, trial, cars, len(own), listed)
        if len(own) == 1 and own.shape[1] > 1:
            _price_first_units(book, flow, trial, now, own[0], losses, by_loss)
        else:
            _price_slots(book, flow, trial, now, wanted[household], own, listed)
        roll_back(book, flow, trial, solved)


@step
def _leave_out(
    book: Book, flow: Flow, trial: Trial, cars: Amounts, rate: int, freed: Amounts
) -> None:
    # All of its units go before any is handed on, so that no path runs through the household.
    units = 0
    for car in cars:
        touch(trial, car, LEFT_OUT)
        for slot in range(book.first[car], book.last[car] + 1):
            held = int(flow.units[book.origin[car] + slot])
            if held:
                change(book, flow, trial, car, slot, -held)
                for _ in range(held):
                    freed[units] = slot
                    units += 1
    count = 0
    for unit in range(units):
        if unit and freed[unit] != freed[unit - 1]:
            count = 0
        count = _hand_on(book, flow, trial, freed[unit], count, units - unit + rate)


@step
def _hand_on(book: Book, flow: Flow, trial: Trial, slot: int, count: int, to_come: int) -> int:
    """Give a free unit in `slot` to the best taker that can reach it.

    `count` slots are known to reach it, or 0 if they must be searched for. Return that number
    anew: a search holds for as long as no car changes.
    """
    if not count:
        count = search_from(flow, flow.leads_from, slot)
    best, taker = best_taker(book, flow, trial, count)
    before = checkpoint(trial)[0]
    source = best
    while source != slot:
        move(book, flow, trial, source, flow.via[source], to_come)
        source = flow.via[source]
    unchanged = taker == NONE and checkpoint(trial)[0] == before
    change(book, flow, trial, taker, best, -1 if taker == NONE else +1)
    return count if unchanged else 0


@step
def _price_first_units(
    book: Book,
    flow: Flow,
    trial: Trial,
    now: int,
    prices: Amounts,
    losses: Amounts,
    by_loss: Amounts,
) -> None:
    """A slot's price is the cheapest source that it reaches: spread each back, cheapest first."""
    least_losses(book, flow, trial, losses)
    _sort(by_loss, losses)
    begin_search(flow)
    done = 0
    for source in by_loss:
        count = spread(flow, flow.leads_from, done, start_at(flow, source, done))
        for slot in flow.found[done:count]:
            if now <= slot < now + len(prices):
                prices[slot - now] = losses[source]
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
def _price_slots(
    book: Book, flow: Flow, trial: Trial, now: int, wanted: Wanted, prices: Amounts, done: Amounts
) -> None:
    """Slots that are interchangeable have the same prices, so only the first is worked out."""
    rate, count = len(prices), 0
    for column in range(len(wanted)):
        if not wanted[column]:
            continue
        slot = now + column
        leads_on = _leads_on(flow, slot)
        twin = count - 1 if leads_on else NONE
        while twin >= 0 and not interchangeable(flow, slot, now + done[twin], rate):
            twin -= 1
        if twin < 0:
            _price_units(book, flow, trial, slot, prices[:, column])
        else:
            for rank in range(rate):
                prices[rank, column] = prices[rank, done[twin]]
        done[count] = column
        count += leads_on


@step
def _leads_on(flow: Flow, slot: int) -> bool:
    edges = 0
    for word in flow.leads_to[slot]:
        edges |= word
    return edges != 0


@step
def _price_units(book: Book, flow: Flow, trial: Trial, slot: int, prices: Amounts) -> None:
    """Price the first, second, ... unit in `slot` by taking each from the others in turn."""
    start, count = checkpoint(trial), 0
    for rank in range(len(prices)):
        if not count:
            count = search_from(flow, flow.leads_to, slot)
        loss, best, yielder = cheapest_source(book, flow, trial, count)
        prices[rank] = loss
        if rank + 1 < len(prices) and loss != UNAVAILABLE:
            before = checkpoint(trial)[0]
            target = best
            while target != slot:
                move(book, flow, trial, flow.via[target], target, len(prices) - rank)
                target = flow.via[target]
            if yielder != NONE or checkpoint(trial)[0] != before:
                count = 0
            change(book, flow, trial, yielder, best, +1 if yielder == NONE else -1)
    roll_back(book, flow, trial, start)
