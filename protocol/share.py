"""A charger's share of a limit: what it may draw with no lease, once the market has been silent.

The shares of a street never add up to more than its limit. Where that leaves a car less than its
least current, chargers take turns by the clock.
"""

import math
from typing import Annotated

from msgspec import Meta, Struct

LEASE_SECONDS = 360
"""From when the charger sent its request. The aggregator counts from when that arrived."""
HEARTBEAT_SECONDS = 600
"""The longest between two requests, in a market with a limit."""
TURN_SECONDS = 1800
CLOCK_ERROR_SECONDS = 60
"""Of a clock that is trusted with a rota."""
LOWER_GAP_SECONDS = 3 * CLOCK_ERROR_SECONDS
"""After a limit from outside, as two rotas must not run at once."""

Seconds = Annotated[int, Meta(ge=0, le=2**33)]


class Share(Struct, frozen=True):
    watts: Annotated[int, Meta(ge=0, le=10**10)]
    turns: Annotated[int, Meta(ge=1, le=10**7)] = 1
    turn: Annotated[int, Meta(ge=0, le=10**7)] = 0
    """Turns are counted from the Unix epoch, and go round."""
    gap_seconds: Annotated[int, Meta(ge=0, le=TURN_SECONDS)] = 0
    """A turn ends this early: clocks differ, and a wallbox outlives its agent."""

    @property
    def constant_watts(self) -> int:
        return self.watts if self.turns == 1 else 0

    @property
    def duty(self) -> float:
        return 1 if self.turns == 1 else (1 - self.gap_seconds / TURN_SECONDS) / self.turns

    @property
    def round_seconds(self) -> int:
        return 0 if self.turns == 1 else self.turns * TURN_SECONDS

    def watts_at(self, now: float) -> int:
        return self.watts if self._into_turn(now) < self._length else 0

    def next_change(self, now: float) -> float:
        if self.turns == 1:
            return math.inf
        into = self._into_turn(now)
        return now - into + (self._length if into < self._length else self.round_seconds)

    def most_between(self, start: float, end: float) -> int:
        """By somebody else's clock."""
        into = self._into_turn(start - CLOCK_ERROR_SECONDS)
        span = end - start + 2 * CLOCK_ERROR_SECONDS
        drawing = into < TURN_SECONDS - 2 * CLOCK_ERROR_SECONDS or into + span > self.round_seconds
        return self.watts if drawing else 0

    @property
    def _length(self) -> float:
        return math.inf if self.turns == 1 else TURN_SECONDS - self.gap_seconds

    def _into_turn(self, now: float) -> float:
        return (now - self.turn * TURN_SECONDS) % (self.turns * TURN_SECONDS)


class Allotment(Struct, frozen=True):
    """All that a charger knows of its market's limits. With neither share, there is none."""

    share: Share | None = None
    lower: Share | None = None
    """Of a limit from outside."""
    lower_until: Seconds = 0
    silence_seconds: Seconds = 0
    """How long a request must have gone unanswered before a share is used."""

    def at(self, now: float) -> Share | None:
        if self.lower is None:
            return self.share
        if now < self.lower_until:
            return self.lower
        return Share(0) if self.share and now < self._lower_gone else self.share

    def next_change(self, now: float) -> float:
        share, ends = self.at(now), (self.lower_until, self._lower_gone)
        times = [share.next_change(now) if share else math.inf, *(ends if self.lower else ())]
        return min((each for each in times if each > now), default=math.inf)

    def between(self, start: float, end: float) -> list[Share]:
        """Those that it may use in that time."""
        lower = self.lower if start < self._lower_gone else None
        usual = self.share if not lower or end > self.lower_until else None
        return [each for each in (lower, usual) if each]

    @property
    def _lower_gone(self) -> int:
        return self.lower_until + LOWER_GAP_SECONDS
