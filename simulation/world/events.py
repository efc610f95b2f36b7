"""Virtual time. It jumps from one event to the next, and events of one moment keep their order."""

import heapq
import itertools
import math
from collections.abc import Callable

Action = Callable[[], object]

MAX_AT_ONCE = 200_000


class Events:
    def __init__(self, start: float) -> None:
        self.now = start
        self._queue: list[tuple[float, int, Action]] = []
        self._order = itertools.count()

    def at(self, moment: float, action: Action) -> None:
        heapq.heappush(self._queue, (max(moment, self.now), next(self._order), action))

    def run_until(self, moment: float) -> None:
        """Events at `moment` itself happen too."""
        at_once = 0
        while self._queue and self._queue[0][0] <= moment:
            at_once = at_once + 1 if self._queue[0][0] == self.now else 0
            if at_once > MAX_AT_ONCE:
                raise RuntimeError("time stands still: two parties keep answering each other")
            self.now, _, action = heapq.heappop(self._queue)
            action()
        self.now = max(self.now, moment)


class Alarm:
    """An action with at most one time pending."""

    def __init__(self, events: Events, action: Action) -> None:
        self._events, self._action = events, action
        self._due = math.inf

    def set(self, moment: float) -> None:
        moment = max(moment, self._events.now)
        if moment != self._due:
            self._due = moment
            if moment < math.inf:
                self._events.at(moment, self._ring)

    def no_later_than(self, moment: float) -> None:
        self.set(min(moment, self._due))

    def cancel(self) -> None:
        self._due = math.inf

    def _ring(self) -> None:
        # The queue still holds the times that have been replaced.
        if self._due == self._events.now:
            self._due = math.inf
            self._action()
