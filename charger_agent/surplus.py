"""What the house would export without the car, from the house's meter. There is no I/O here."""

import math

from charger_agent.fuse import FALL_SECONDS, RISE_SECONDS
from charger_agent.logic.home import SolarMeter, Wiring
from charger_agent.logic.sunshine import Sun
from hw.interfaces import IDLE_WATTS, HouseReading, MeterReading, Pilot

LIMITED_FRESH_SECONDS = 5
"""Under a street's limit, an older reading could hide a cloud for too long."""
_HIGH_VOLTAGE = 1.1


class SurplusGauge:
    """Times are uptimes."""

    def __init__(self, meter: SolarMeter, wiring: Wiring, now: float) -> None:
        self._meter, self._wiring = meter, wiring
        self.silent = False
        self._heard_at = now
        self._spare_w = self._own_w = self._car_w = self._before_w = self._offered_w = 0.0
        self._settled_at = -math.inf

    def note_offer(self, now: float, amps: int) -> None:
        if (watts := self._wiring.watts(amps)) != self._offered_w:
            self._settled_at = now + (RISE_SECONDS if watts > self._offered_w else FALL_SECONDS)
            self._before_w, self._offered_w = self._car_w, watts

    def see(
        self,
        now: float,
        fresh: HouseReading | None,
        state: Pilot | None,
        car: MeterReading,
        limited: bool,
    ) -> Sun:
        """Give each reading once: an old one does not show what the car has done since."""
        due = self._settled_at if now < self._settled_at else math.inf
        if fresh is not None and fresh.watts is not None:
            self._heard_at, self.silent = now, False
            self._take(now, fresh.watts, state, car)
        else:
            seconds = LIMITED_FRESH_SECONDS if limited else self._meter.silent_seconds
            self.silent = now >= self._heard_at + self._meter.silent_seconds
            if now >= self._heard_at + seconds:
                self._spare_w = self._own_w = 0
            else:
                due = min(due, self._heard_at + seconds)
        return Sun(max(0, self._spare_w), max(0, self._own_w), due - now)

    def _take(self, now: float, grid_w: float, state: Pilot | None, car: MeterReading) -> None:
        if not self._meter.includes_car:
            self._spare_w = self._own_w = -grid_w
            return
        car_w = self._offered_w if state in (Pilot.C, Pilot.D) else 0.0
        if car.power_w is not None:
            car_w = car.power_w if car.power_w > IDLE_WATTS else 0
        if now < self._settled_at:
            # The two meters may disagree, so the new offer explains as much of a change as it can.
            possible = (car_w, self._before_w, self._offered_w)
            spare_w = min(max(self._spare_w, min(possible) - grid_w), max(possible) - grid_w)
        else:
            car_w = min(car_w, _HIGH_VOLTAGE * self._offered_w)  # The car's meter may lag.
            spare_w = car_w - grid_w
        self._car_w, self._spare_w, self._own_w = car_w, spare_w, car_w - grid_w
