"""A wallbox with a meter in its supply. It catches up with the clock whenever it is touched."""

import math
from collections.abc import Callable

from hw.interfaces import Pilot
from hw.sim.car import LEAST_AMPS, Car

FAULTS = {
    "error": "the box reports state F",
    "deaf": "it accepts commands but ignores them",
    "silent": "it stops answering",
    "zero": "its meter reads 0",
    "jump": "its meter reads 16,000 kWh too much",
    "stale": "its meter stands still",
    "flicker": "a car that wakes looks unplugged for 8 seconds",
}

_TAPER_STEP_SECONDS = 10


class Wallbox:
    def __init__(
        self,
        now: Callable[[], float],
        meter_wh: int = 0,
        on_power: Callable[[float, float], None] = lambda at, watts: None,
    ) -> None:
        """`on_power` hears of each stretch of steady power, once the clock has passed its start."""
        self.now, self._time, self._on_power = now, now(), on_power
        self._counter_wh, self._shown_wh, self._zero_wh = float(meter_wh), meter_wh, 0
        self._paused_at, self._woke_at = self._time, -math.inf
        self._failsafe = (math.inf, 0.0)
        self.car: Car | None = None
        self.plugged_at_wh = meter_wh
        self.enabled = False
        self.limit_amps = 6.0
        self.faults: set[str] = set()
        self.starts = 0
        """How often it has been switched on."""

    def plug_in(self, car: Car) -> None:
        self._catch_up()
        self.car, self._paused_at, self.plugged_at_wh = car, self._time, self.meter_wh

    def unplug(self) -> None:
        self._catch_up()
        self.car = None

    def limit_car(self, watts: float) -> None:
        """As the car's own app does. At zero it refuses to charge."""
        self._catch_up()
        if self.car:
            self.car.most_power_w = watts

    def enable(self, enabled: bool) -> None:
        self._catch_up()
        self._switch(enabled)

    def set_limit(self, amps: float) -> None:
        self._catch_up()
        if "deaf" not in self.faults:
            self.limit_amps = amps

    def offer(self, amps: float) -> None:
        self.set_limit(amps)
        self.enable(amps >= LEAST_AMPS)

    def fall_back(self, at: float, amps: float) -> None:
        """A watchdog: offer `amps` from the time `at`, unless this is called again first."""
        self._catch_up()
        self._failsafe = at, amps

    def set_fault(self, fault: str, active: bool) -> None:
        self._catch_up()
        self._shown_wh = self.meter_wh - self._zero_wh
        (self.faults.add if active else self.faults.discard)(fault)

    def reset_meter(self) -> None:
        self._zero_wh = self.meter_wh

    @property
    def state(self) -> Pilot:
        drawing = self.power_w
        if "error" in self.faults:
            return Pilot.F
        if self.car is None or ("flicker" in self.faults and self._time < self._woke_at + 8):
            return Pilot.A
        return Pilot.C if drawing else Pilot.B

    @property
    def power_w(self) -> float:
        self._catch_up()
        return self._draw_w()

    @property
    def next_change(self) -> float:
        """When the power may next change with nobody touching the box or the car."""
        power, expires_at = self.power_w, self._failsafe[0]
        return min(expires_at, self._step(self.car, power)[0]) if self.car and power else expires_at

    @property
    def meter_wh(self) -> int:
        """The truth."""
        self._catch_up()
        return int(self._counter_wh)

    @property
    def shown_wh(self) -> int:
        """What the meter says."""
        if "stale" in self.faults:
            return self._shown_wh
        honest = self.meter_wh - self._zero_wh
        return 0 if "zero" in self.faults else honest + (16_000_000 if "jump" in self.faults else 0)

    def _switch(self, enabled: bool) -> None:
        if enabled == self.enabled or "deaf" in self.faults:
            return
        self.enabled, self.starts = enabled, self.starts + enabled
        if self.car and enabled:
            slept = self.car.asleep
            self.car.on_offer(self._time - self._paused_at)
            self._woke_at = self._time if slept and not self.car.asleep else self._woke_at
        elif self.car:
            self.car.pauses, self._paused_at = self.car.pauses + 1, self._time

    def _draw_w(self) -> float:
        offering = self.enabled and "error" not in self.faults
        return self.car.draw_w(self.limit_amps) if self.car and offering else 0

    def _catch_up(self) -> None:
        now, (expires_at, amps) = self.now(), self._failsafe
        if expires_at <= now:
            self._charge_until(max(expires_at, self._time))
            self._failsafe, self.limit_amps = (math.inf, 0), amps
            self._switch(amps >= LEAST_AMPS)
        self._charge_until(now)

    def _charge_until(self, moment: float) -> None:
        while self._time < moment:
            power = self._draw_w()
            self._on_power(self._time, power)
            if not (self.car and power):
                break
            end, stored_wh = self._step(self.car, power)
            if end > moment:
                end, stored_wh = moment, self.car.stored_wh + power * (moment - self._time) / 3600
            self._counter_wh += stored_wh - self.car.stored_wh
            self._time, self.car.stored_wh = end, stored_wh
        self._time = moment

    def _step(self, car: Car, power: float) -> tuple[float, float]:
        """Until when `power` holds, and what the car has stored by then."""
        stored_wh = car.steady_until_wh
        if car.stored_wh >= stored_wh:
            stored_wh = min(car.battery_wh, car.stored_wh + power * _TAPER_STEP_SECONDS / 3600)
        return self._time + 3600 * (stored_wh - car.stored_wh) / power, stored_wh
