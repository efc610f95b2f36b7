"""Keeping car plus house under the house's own fuse. There is no I/O here.

The current falls at once and rises only after a calm, so a thermostat does not switch the car.
"""

import math
from dataclasses import dataclass

from charger_agent.logic.home import Wiring
from hw.interfaces import IDLE_WATTS, HouseReading, MeterReading, Pilot

RAISE_SECONDS, RESUME_SECONDS = 30, 300
"""How long there must have been room, before more current and before the end of a pause."""
RISE_SECONDS, FALL_SECONDS = 15, 6
"""How long the car and the two meters may disagree after a new offer."""
_HIGH_VOLTAGE = 1.15


@dataclass(frozen=True)
class Fuse:
    amps: int
    safe_amps: int = 6
    silent_seconds: float = 30
    includes_car: bool = True


class FuseGuard:
    """Times are uptimes."""

    def __init__(self, fuse: Fuse, wiring: Wiring, now: float) -> None:
        self._fuse, self._wiring = fuse, wiring
        self.reading: HouseReading | None = None
        """The latest, unless the meter is silent."""
        self.trouble: str | None = None
        self._heard_at = self._now = now
        self._amps: int | None = None
        self._room = fuse.safe_amps
        self._house_amps = 0.0
        self._calm_since, self._calm_amps = math.inf, 0
        self._offered = self._unsettled_amps = 0
        self._settled_at = -math.inf

    @property
    def export_w(self) -> float | None:
        if self.reading is None or self.reading.watts is None:
            return None
        return max(0, -self.reading.watts)

    @property
    def review_at(self) -> float:
        """When the limit may change although no load does."""
        times = (self._calm_since + self._calm_seconds, self._settled_at)
        return min((each for each in times if each > self._now), default=math.inf)

    def note_offer(self, now: float, amps: int) -> None:
        if amps != self._offered:
            earlier = self._unsettled_amps if now < self._settled_at else 0
            self._unsettled_amps = max(amps, self._offered, earlier)
            self._settled_at = now + (RISE_SECONDS if amps > self._offered else FALL_SECONDS)
            self._offered = amps

    def limit_w(
        self, now: float, fresh: HouseReading | None, state: Pilot | None, car: MeterReading
    ) -> float:
        """Give each reading once: an old one does not show what the car has done since."""
        fuse, wiring, self._now = self._fuse, self._wiring, now
        if fresh is not None:
            self.reading, self._heard_at, self.trouble = fresh, now, None
            self._house_amps = self._without_car(fresh, self._car_watts(state, car))
            self._room = math.floor(fuse.amps - self._house_amps + 1e-6)
        elif now - self._heard_at >= fuse.silent_seconds:
            self.reading, self._room = None, fuse.safe_amps
            self.trouble = f"the house's meter is silent, so the car gets at most {self._room} A"
        amps = min(self._room, wiring.max_amps) if self._room >= wiring.min_amps else 0
        if self.reading or self.trouble:
            amps = self._amps = self._steadied(amps)
        return math.inf if amps == wiring.max_amps else wiring.watts(amps)

    @property
    def _calm_seconds(self) -> int:
        return RAISE_SECONDS if self._amps else RESUME_SECONDS

    def _steadied(self, amps: int) -> int:
        if self._amps is None or amps <= self._amps:
            self._calm_since = math.inf
            return amps
        if self._calm_since == math.inf:
            self._calm_since, self._calm_amps = self._now, amps
        self._calm_amps = least = min(self._calm_amps, amps)
        if self._now < self._calm_since + self._calm_seconds:
            return self._amps
        self._calm_since, self._calm_amps = self._now if amps > least else math.inf, amps
        return least

    def _car_watts(self, state: Pilot | None, car: MeterReading) -> float:
        if car.power_w is None:
            return self._offered * self._wiring.volts if state in (Pilot.C, Pilot.D) else 0.0
        return car.power_w if car.power_w > IDLE_WATTS else 0

    def _without_car(self, reading: HouseReading, car_w: float) -> float:
        """The amps on the fullest phase. Watts alone might all be on one. Export makes no room."""
        volts = self._wiring.volts
        total = (reading.watts or 0) / volts
        # A model that has no currents may show zeros for them.
        by_phase = bool(reading.amps) and 2 * sum(map(abs, reading.amps)) >= total
        shown = max(reading.amps) if by_phase else total
        if not self._fuse.includes_car:
            return max(0, shown)
        settling = self._now < self._settled_at
        offered = self._unsettled_amps if settling else self._offered
        car, phases = car_w / volts, int(self._wiring.phases)
        if car and offered:
            phases = min(phases, math.ceil(car / (_HIGH_VOLTAGE * offered)))
        spread = 1 if by_phase else phases
        car *= spread / phases
        if not settling:
            return max(0, shown - car)
        # Put down to the car as much of a change as the new offer can explain.
        least, most = min(car, self._offered * spread), max(car, offered * spread)
        return max(0, shown - most, min(self._house_amps, shown - least))
