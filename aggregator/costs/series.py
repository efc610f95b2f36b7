"""Prices over time. A gap is never read as zero."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import NamedTuple

from protocol.money import share

DAY = 24 * 3600


class Interval(NamedTuple):
    start: int
    end: int
    price: int
    """Millionths of the currency unit for a kWh."""


@dataclass(frozen=True)
class PriceSeries:
    intervals: Sequence[Interval]
    """At least one, in order, with no overlap."""
    currency: str | None = None
    zone: tzinfo | None = None
    """The file's own local time, where it says."""

    def mean(self, start: int, end: int) -> int | None:
        """The mean price from `start` to `end`, if all of that time is covered."""
        index = max(0, bisect_right(self.intervals, start, key=lambda each: each.start) - 1)
        total, reached = 0, start
        while reached < end and index < len(self.intervals):
            interval = self.intervals[index]
            if not interval.start <= reached < interval.end:
                return None
            total += interval.price * (min(end, interval.end) - reached)
            reached, index = min(end, interval.end), index + 1
        return share(total, 1, end - start) if reached == end else None

    def estimate(self, start: int, end: int) -> int:
        """The same time on the latest day before that has it; failing that, the recent mean."""
        days_past_the_end = max(0, (end - self.intervals[-1].end) // DAY)
        for days in range(max(1, days_past_the_end), days_past_the_end + 8):
            if (price := self.mean(start - days * DAY, end - days * DAY)) is not None:
                return price
        recent = self.intervals[-48:]
        return share(sum(each.price for each in recent), 1, len(recent))
