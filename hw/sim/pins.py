"""A simulated wallbox wired to gpiozero's mock pins."""

from typing import Any

from hw.sim.wallbox import Wallbox


class Harness:
    """The wires. `carry` moves the signals along them, and must be called as the clock moves."""

    def __init__(self, box: Wallbox, plug: Any, enable: Any, pulse: Any, amps: float = 16) -> None:
        self._box = box
        self._plug = plug
        self._enable = enable
        self._pulse = pulse
        self._amps = amps
        self._pulsed_wh = box.meter_wh

    def carry(self) -> None:
        box = self._box
        (self._plug.drive_low if box.car else self._plug.drive_high)()
        box.offer(self._amps if self._enable.state else 0)
        for _ in range(box.meter_wh - self._pulsed_wh):
            self._pulse.drive_low()
            self._pulse.drive_high()
            self._pulsed_wh += 1
