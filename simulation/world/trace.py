"""The power that a wallbox gave, exactly."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise


@dataclass
class PowerTrace:
    changes: list[tuple[float, float]] = field(default_factory=list)
    """A time and the watts from then on."""

    def note(self, at: float, watts: float) -> None:
        if self.changes and self.changes[-1][0] == at:
            self.changes.pop()
        if not self.changes or self.changes[-1][1] != watts:
            self.changes.append((at, watts))

    def spells(self, start: float, end: float) -> Iterator[tuple[float, float, float]]:
        """The beginning, end and watts of each stretch of steady charging within that time."""
        ends = [*(at for at, _ in self.changes[1:]), math.inf]
        for (since, watts), until in zip(self.changes, ends, strict=False):
            if watts and max(since, start) < min(until, end):
                yield max(since, start), min(until, end), watts

    def wh(self, start: float, end: float) -> float:
        return sum(watts * (to - since) for since, to, watts in self.spells(start, end)) / 3600

    def above(self, limit_watts: float) -> Iterator[tuple[float, float, float]]:
        """The beginning, end and peak of each stretch of more than that."""
        since, peak = math.inf, 0.0
        for at, watts in [*self.changes, (math.inf, 0)]:
            if watts > limit_watts:
                since, peak = min(since, at), max(peak, watts)
            elif peak:
                yield since, at, peak
                since, peak = math.inf, 0

    @property
    def starts(self) -> int:
        watts = [0, *(each for _, each in self.changes)]
        return sum(bool(new) and not old for old, new in pairwise(watts))


def summed(traces: Iterable[PowerTrace]) -> PowerTrace:
    total, latest = PowerTrace(), {}
    steps = [(at, n, watts) for n, each in enumerate(traces) for at, watts in each.changes]
    for at, number, watts in sorted(steps):
        latest[number] = watts
        total.note(at, sum(latest.values()))
    return total
