"""The power that a wallbox gave, exactly."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field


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
