"""A wallbox with a meter in its supply. It catches up with the clock whenever it is touched."""

from collections.abc import Callable

from hw.interfaces import Pilot
from hw.sim.car import Car

_LONGEST_STEP_SECONDS = 10


class Wallbox:
    def __init__(self, now: Callable[[], float], meter_wh: int = 0) -> None:
        self._now, self._time = now, now()
        self._counter_wh = float(meter_wh)
        self.car: Car | None = None
        self.enabled = False
        self.limit_amps = 6.0
        self.faulty = False
        self.starts = 0
        """How often it has been switched on. Cars count this too."""

    def plug_in(self, car: Car) -> None:
        self._catch_up()
        self.car = car

    def unplug(self) -> None:
        self._catch_up()
        self.car = None

    def enable(self, enabled: bool) -> None:
        self._catch_up()
        self.starts += enabled and not self.enabled
        self.enabled = enabled

    def set_limit(self, amps: float) -> None:
        self._catch_up()
        self.limit_amps = amps

    @property
    def state(self) -> Pilot:
        if self.faulty:
            return Pilot.F
        if self.car is None:
            return Pilot.A
        return Pilot.C if self.power_w else Pilot.B

    @property
    def power_w(self) -> float:
        self._catch_up()
        return self._draw_w()

    @property
    def meter_wh(self) -> int:
        self._catch_up()
        return int(self._counter_wh)

    def _draw_w(self) -> float:
        offering = self.enabled and not self.faulty
        return self.car.draw_w(self.limit_amps) if self.car and offering else 0

    def _catch_up(self) -> None:
        now = self._now()
        while self.car and self._time < now and (power := self._draw_w()):
            seconds = min(now - self._time, _LONGEST_STEP_SECONDS)
            energy = min(power * seconds / 3600, self.car.battery_wh - self.car.stored_wh)
            self.car.stored_wh += energy
            self._counter_wh += energy
            self._time += seconds
        self._time = now
