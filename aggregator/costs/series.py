"""Prices over time. A gap is never read as zero."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from protocol.money import to_millionths

DAY = 24 * 3600
ESTIMATE_DAYS = 8
OPEN_END = 4_102_444_800
"""The end of a price that holds until further notice: the year 2100."""


class Interval(NamedTuple):
    start: int
    end: int
    price: Decimal
    """For a kWh, in the currency's main unit, with every digit that was published."""


@dataclass(frozen=True)
class PriceSeries:
    intervals: Sequence[Interval] = ()
    """In order, with no overlap."""
    currency: str | None = None
    zone: tzinfo | None = None
    """The source's own local time, where it says."""

    @property
    def gaps(self) -> list[tuple[int, int]]:
        return [(a.end, b.start) for a, b in pairwise(self.intervals) if a.end < b.start]

    def between(self, start: int, end: int) -> Sequence[Interval]:
        """The intervals that overlap this time."""
        first = bisect_right(self.intervals, start, key=lambda each: each.end)
        return self.intervals[first : bisect_right(self.intervals, end - 1, key=lambda i: i.start)]

    def changes(self, now: int) -> list[int]:
        """When the price moves from `now` on, or in the last day, which estimates repeat."""
        if not self.intervals:
            return []
        end = self.intervals[-1].end
        pairs = pairwise(self.between(min(now, end - DAY), end))
        return [b.start for a, b in pairs if a.end == b.start and a.price != b.price]

    def mean(self, start: int, end: int) -> int | None:
        """In millionths, if all of that time is covered."""
        parts = [(min(end, i.end) - max(start, i.start), i.price) for i in self.between(start, end)]
        if sum(seconds for seconds, _ in parts) < end - start:
            return None
        return to_millionths(
            sum(seconds * price for seconds, price in parts) / Decimal(end - start)
        )

    def estimate(self, start: int, end: int, zone: tzinfo = UTC) -> int | None:
        """The same local time on the latest day that has it; failing that, the recent mean."""
        if not self.intervals:
            return None
        local = datetime.fromtimestamp(start, zone)
        first = (end - self.intervals[-1].end) // DAY
        for days in range(max(1, first), max(1, first) + ESTIMATE_DAYS):
            then = int((local - timedelta(days)).timestamp())
            if (price := self.mean(then, then + end - start)) is not None:
                return price
        recent = self.intervals[-48:]
        return to_millionths(sum(each.price for each in recent) / Decimal(len(recent)))

    def updated(self, newer: "PriceSeries") -> "PriceSeries":
        """With `newer` in place of whatever it overlaps."""
        kept = []
        for old in self.intervals:
            start = old.start
            for new in newer.between(old.start, old.end):
                if start < new.start:
                    kept.append(Interval(start, new.start, old.price))
                start = new.end
            if start < old.end:
                kept.append(Interval(start, old.end, old.price))
        intervals = sorted([*kept, *newer.intervals])
        return PriceSeries(intervals, newer.currency or self.currency, newer.zone or self.zone)
