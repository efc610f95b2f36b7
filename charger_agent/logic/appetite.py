"""How much of a street's power a car is worth holding: no more than it has shown that it takes."""

import math

from msgspec import Struct

from charger_agent.logic.car import STEADY_SECONDS, STEADY_SHARE
from protocol.backoff import backoff

SETTLED_SECONDS = 90
"""Longer than a wallbox takes between two samples, so that a ramp cannot pass for steady."""
UNUSED_SECONDS = 150
"""Time for a slow start and one wake-up."""
FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 900, 7200
PHASE_LEEWAY = 0.15


class Appetite(Struct):
    phases: int | None = None
    likely_phases: int | None = None
    """Known sooner, and good enough to plan with."""
    content_watts: float | None = None
    """What it takes, where that is less than it is offered."""
    run: tuple[float, int, float] | None = None
    """Since when it has drawn steadily, under which offer, and how much."""
    unused_since: float | None = None
    refusals: int = 0
    retry_at: float = 0

    def see(self, now: float, amps: int, drawing: bool, watts: float | None, volts: int) -> None:
        """`amps` is what has been on offer."""
        if drawing:
            self.unused_since, self.refusals, self.retry_at = None, 0, 0
        elif amps and now >= self.retry_at:
            self.unused_since = self.unused_since or now
            if now >= self.unused_since + UNUSED_SECONDS:
                wait = backoff(FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS, self.refusals)
                self.unused_since, self.retry_at = None, now + wait
                self.refusals = min(self.refusals + 1, 10)
        if not (drawing and amps and watts):
            self.run = None
            return
        phases = max(1, math.ceil(watts / (amps * volts) - PHASE_LEEWAY))
        if self.phases and phases > self.phases:
            self.phases = self.likely_phases = None
        if self.content_watts and watts > self.content_watts + 0.4 * volts:
            self.content_watts = None
        if not self.run or self.run[1] != amps or abs(watts - self.run[2]) > STEADY_SHARE * watts:
            self.run = now, amps, watts
        elif now < self.run[0] + SETTLED_SECONDS:
            if now >= self.run[0] + STEADY_SECONDS:
                self.likely_phases = max(phases, self.likely_phases or 1)
        else:
            self.phases = self.likely_phases = max(phases, self.phases or 1)
            if watts < (amps - 1.5) * volts * self.phases:
                self.content_watts = watts

    def forget_offer(self) -> None:
        """The street has withdrawn it, so the car is not to blame."""
        self.unused_since = None

    def next_review(self, now: float) -> float:
        times = [self.retry_at, (self.unused_since or math.inf) + UNUSED_SECONDS]
        if self.run:
            times.append(self.run[0] + SETTLED_SECONDS)
            times.append(math.inf if self.likely_phases else self.run[0] + STEADY_SECONDS)
        return min((each for each in times if each > now), default=math.inf)
