"""A charge controller on a Pi's pins: a plug input, an enable output, and an S0 pulse meter."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from gpiozero import DigitalInputDevice, DigitalOutputDevice, GPIOZeroError

from hw.gpio_chip import use_chip
from hw.interfaces import Charger, MeterReading, Pilot
from protocol.parsing import InputError

__all__ = ["GpioCharger", "PulseMeter", "input_pin", "output_pin", "use_chip"]

LEAST_WATTS = 100
"""When pulses come more slowly than this would give, the power counts as zero."""


@contextlib.contextmanager
def input_pin(pin: int) -> Iterator[Any]:
    """Active when a dry contact closes it to ground."""
    with _claimed(pin, lambda: DigitalInputDevice(pin, pull_up=True)) as device:
        yield device


@contextlib.contextmanager
def output_pin(pin: int, active_low: bool) -> Iterator[Any]:
    with _claimed(pin, lambda: DigitalOutputDevice(pin, active_high=not active_low)) as device:
        yield device


def _claimed(pin: int, claim: Callable[[], Any]) -> Any:
    try:
        with warnings.catch_warnings(action="ignore"):
            use_chip(None)
            return claim()
    except (GPIOZeroError, OSError) as error:
        hint = "is this a Raspberry Pi with lgpio, and this user in the group gpio?"
        raise InputError(f"GPIO {pin} cannot be used ({error}): {hint}") from None


class GpioCharger(Charger):
    """The controller sets the current. All that the Pi can say is on or off.

    Nothing resets the pin of a killed process, so the last offer may last and there is no failsafe.
    """

    hold_seconds = None

    def __init__(self, plug: Any, enable: Any | None) -> None:
        self._plug, self._enable = plug, enable

    async def state(self) -> Pilot:
        if not self._plug.is_active:
            return Pilot.A
        return Pilot.C if self._enable and self._enable.is_active else Pilot.B

    async def offer(self, amps: float) -> None:
        if self._enable:
            self._enable.value = amps > 0


class PulseMeter:
    """It counts from zero at each start, which the agent treats like any meter's reset."""

    def __init__(self, pulse: Any, pulses_per_kwh: int, now: Callable[[], float]) -> None:
        self._wh_per_pulse, self._now = 1000 / pulses_per_kwh, now
        self._pulses = 0
        self._latest: tuple[float, ...] = ()
        pulse.when_activated = self._count

    def _count(self) -> None:
        self._pulses += 1
        now = self._now()
        self._latest = (*self._latest[-4:], now)

    async def read(self) -> MeterReading:
        watts, times = 0.0, self._latest
        if len(times) > 1 and times[-1] > times[0]:
            # A pulse that is overdue means that the power has fallen.
            seconds = max((times[-1] - times[0]) / (len(times) - 1), self._now() - times[-1])
            watts = 3600 * self._wh_per_pulse / seconds
        return MeterReading(
            int(self._pulses * self._wh_per_pulse), watts if watts >= LEAST_WATTS else 0.0
        )
