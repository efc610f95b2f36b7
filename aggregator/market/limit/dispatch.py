"""Who should have how much, when the cars want more than there is.

Charge now comes first, evenly, and in turns if not all can have their least current. Then come cars
about to leave. Other planned cars that are running keep running, unless another would miss its
target. Whatever is left while a car waits goes to those that run, so that they make way sooner.
"""

import heapq
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from protocol.messages import Rank, Want

DISPATCH_TURN_SECONDS = 1800
SHORTEST_RUN_SECONDS = 120
URGENT_PERCENT = 85
WASTE = 0.03
CROWDED_PERCENT = 90
"""With this much of the limit needed from now on, what goes unused cannot be made up."""


@dataclass(slots=True)
class Bidder:
    want: Want
    set_aside: int
    """Watts that are its own anyway."""
    running: bool
    seconds: float
    """How long it has been running, or waiting."""
    amps: int = 0
    wait_seconds: int | None = None

    @property
    def watts(self) -> int:
        return self.amps * self.want.watts_per_amp

    @property
    def short(self) -> bool:
        return self.amps < self.want.amps


class _Budget:
    def __init__(self, watts: int) -> None:
        self.watts = watts

    def give(self, bidder: Bidder, amps: int) -> None:
        """As many as there are, but never fewer than the car can take."""
        own = max(bidder.watts, bidder.set_aside)
        amps = min(amps, (own + self.watts) // bidder.want.watts_per_amp)
        if amps > bidder.amps and amps >= bidder.want.least_amps and own + self.watts > 0:
            bidder.amps = amps
            self.watts -= max(0, bidder.watts - own)

    def spread(self, bidders: Iterable[Bidder]) -> None:
        """An amp at a time, to whichever running car has least."""
        heap = [(each.watts, index, each) for index, each in enumerate(bidders) if each.amps]
        heapq.heapify(heap)
        while heap:
            before, index, bidder = heapq.heappop(heap)
            self.give(bidder, min(bidder.amps + 1, bidder.want.most_amps))
            if bidder.watts > before:
                heapq.heappush(heap, (bidder.watts, index, bidder))


def dispatch(bidders: Sequence[Bidder], watts: int, closing: bool) -> tuple[int, bool]:
    """Set each one's amps. Return the watts left, and whether the street is full.

    It counts as full if it is `closing`: a silent charger's turn will take some of it.
    """
    budget = _Budget(watts)
    hurried, planned, others = (
        [each for each in bidders if each.want.rank is rank]
        for rank in (Rank.NOW, Rank.PLAN, Rank.SPARE)
    )
    hurried.sort(key=_place_in_turn)
    planned.sort(key=lambda each: (not each.running, -each.want.urgency_percent))

    for each in (*(one for one in bidders if one.running and one.want.unbroken), *hurried):
        budget.give(each, each.want.least_amps)
    budget.spread(hurried)
    for each in planned:
        if each.running and each.seconds < SHORTEST_RUN_SECONDS:
            budget.give(each, each.want.least_amps)
    leaving = [each for each in planned if each.want.last_chance]
    for each in leaving:
        budget.give(each, each.want.least_amps)
    urgent = [each for each in planned if _is_urgent(each)]
    for group in leaving, urgent:
        for each in group:  # The last amp is partly rounding, so it comes after the others' rest.
            budget.give(each, max(each.want.least_amps, each.want.amps - 1))
        for each in group:
            budget.give(each, each.want.amps)
    for each in planned:
        if each.running:
            budget.give(each, each.want.least_amps)
    for each in planned:
        budget.give(each, each.want.amps)
    if full := closing or any(each.short for each in (*hurried, *planned)):
        budget.spread(planned)
        if budget.watts > WASTE * watts:
            _squeeze_in(budget, planned, watts)
        _estimate_waits(hurried, planned)
    for each in others:
        budget.give(each, each.want.amps)
    return budget.watts, full


def _squeeze_in(budget: _Budget, planned: list[Bidder], whole_watts: int) -> None:
    """What is left may fall just short of a car's least current. Those that run make it up."""
    needed = sum(x.want.urgency_percent * x.want.most_amps * x.want.watts_per_amp for x in planned)
    crowded = needed >= CROWDED_PERCENT * whole_watts
    running = [each for each in planned if each.amps and not each.set_aside]
    waiting: dict[int, Bidder] = {}
    for each in planned:
        if not each.amps and (crowded or each.running or _is_urgent(each)):
            waiting.setdefault(each.want.watts_per_amp, each)
    for newcomer in waiting.values():
        left, before = budget.watts, [(each, each.amps) for each in (*running, newcomer)]
        while not newcomer.amps and (donor := _donor(running)):
            donor.amps, budget.watts = donor.amps - 1, budget.watts + donor.want.watts_per_amp
            budget.give(newcomer, newcomer.want.least_amps)
        budget.spread([*running, newcomer])
        if newcomer.amps and budget.watts < left:
            return
        budget.watts = left
        for each, amps in before:
            each.amps = amps


def _donor(running: list[Bidder]) -> Bidder | None:
    able = [
        x for x in running if x.amps > (x.want.amps if x.want.last_chance else x.want.least_amps)
    ]
    return max(able, key=lambda each: (each.amps > each.want.amps, each.watts), default=None)


def _is_urgent(bidder: Bidder) -> bool:
    return bidder.want.urgency_percent >= URGENT_PERCENT


def _place_in_turn(bidder: Bidder) -> tuple[int, float]:
    if not bidder.running:
        return 1, -bidder.seconds
    return (0 if bidder.seconds < DISPATCH_TURN_SECONDS else 2), bidder.seconds


def _estimate_waits(hurried: list[Bidder], planned: list[Bidder]) -> None:
    """Each that waits takes the place of the next to finish, or to end its turn."""
    for waiting, ahead in ((hurried, hurried), (planned, hurried + planned)):
        ends = sorted(_seconds_left(each, waiting is hurried) for each in ahead if each.amps)
        for place, each in enumerate(one for one in waiting if not one.amps):
            if ends:
                rounds, index = divmod(place, len(ends))
                each.wait_seconds = round(ends[index] + rounds * DISPATCH_TURN_SECONDS)


def _seconds_left(bidder: Bidder, in_turns: bool) -> float:
    finish = 3600 * bidder.want.wh / bidder.watts
    turn = max(0, DISPATCH_TURN_SECONDS - (bidder.seconds if bidder.running else 0))
    return min(finish, turn) if in_turns else finish
