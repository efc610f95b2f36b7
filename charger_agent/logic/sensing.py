"""Whether a car is drawing, from all the evidence: the pilot, the power and the counter.

A power that is out of date, or that the rest contradicts, becomes unknown. It never counts as zero.
"""

import math

from msgspec import Struct

from charger_agent.logic.meter import FASTEST_WATTS, UNWATCHED_SECONDS, MeterGuard
from hw.interfaces import IDLE_WATTS, MeterReading, Pilot

SETTLE_SECONDS = 30
"""The time that a car has to ramp, and a meter to show it. Less than a car takes to seem asleep."""
TAPERED_WATTS = 1000
"""A car that took less than this may well go on to take nothing, and still ask for power."""
RISES = 2
"""One step of the counter may be a glitch, or the last of a charge that has ended."""


class Senses(Struct):
    doubted: bool = False
    """The meter gives a power, and it is not believed."""
    amps: int = 0
    asking: bool = False
    changed_at: float = 0
    """When the offer or the pilot last changed."""
    flowed_watts: float = FASTEST_WATTS
    """The last power above idle."""
    counter: tuple[float, int] | None = None
    """While the power shows nothing: when the counter last moved, and to what."""
    rises: int = 0
    rising_until: float = 0

    def judge(
        self, now: float, state: Pilot, meter: MeterReading, amps: int, guard: MeterGuard
    ) -> tuple[Pilot, MeterReading]:
        """The state and the reading to go by. `amps` has been on offer since the last look."""
        asking, watts, taken_at = state in (Pilot.C, Pilot.D), meter.power_w, meter.taken_at
        if amps != self.amps or asking != self.asking:
            self.changed_at = now if asking != self.asking else min(now, guard.looked_at)
            self.amps, self.asking = amps, asking
        settled = self.doubted or now >= self.changed_at + SETTLE_SECONDS
        doubted = taken_at is not None and taken_at <= self.changed_at and settled
        if watts is not None and watts > IDLE_WATTS:
            self.flowed_watts, self.counter = watts, None
        elif not amps or not state.plugged_in:
            self.counter, doubted = None, False
        elif self._counter_rises(now, meter, guard):
            state, doubted = state if asking else Pilot.C, True
        elif asking and settled and not watts and self.flowed_watts >= TAPERED_WATTS:
            doubted = True
        self.doubted = doubted and watts is not None
        return state, MeterReading(meter.energy_wh, None, taken_at) if self.doubted else meter

    def next_review(self, now: float, drawing: bool) -> float:
        due = self.changed_at + SETTLE_SECONDS
        return due if self.asking and not drawing and due > now else math.inf

    def _counter_rises(self, now: float, meter: MeterReading, guard: MeterGuard) -> bool:
        wh, at = meter.energy_wh, now if meter.taken_at is None else meter.taken_at
        if wh is None:
            return False
        if self.counter is None:
            self.counter, self.rises, self.rising_until = (at, wh), 0, 0
        elif wh != self.counter[1]:
            seconds, step = max(1, at - self.counter[0]), wh - self.counter[1]
            plausible = 3 * IDLE_WATTS < 3600 * step / seconds <= 2 * FASTEST_WATTS
            self.counter, self.rises = (at, wh), self.rises + 1 if plausible else 0
            if self.rises >= RISES:
                self.rising_until = at + min(UNWATCHED_SECONDS, max(SETTLE_SECONDS, 2 * seconds))
                guard.allow_for(wh)
        return now < self.rising_until
