"""All that the agent knows about hardware. The wallbox, not Fairplug, does electrical safety."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol


class DeviceError(Exception):
    """A device did not answer, or answered nonsense."""


class Pilot(StrEnum):
    """The states of IEC 61851-1."""

    A = "A"  # No car.
    B = "B"  # A car that asks for no power.
    C = "C"  # A car that asks for power.
    D = "D"  # The same, with ventilation.
    E = "E"  # The pilot is shorted, or the station has no power.
    F = "F"  # The station is faulty.

    @property
    def plugged_in(self) -> bool | None:
        """None when a fault hides the answer."""
        return None if self in (Pilot.E, Pilot.F) else self != Pilot.A


@dataclass(frozen=True, slots=True)
class MeterReading:
    energy_wh: int
    """The meter's own counter of imported energy."""
    power_w: float


class Charger(Protocol):
    async def state(self) -> Pilot: ...

    async def offer(self, amps: float) -> None:
        """Let the car draw up to `amps` on each phase. Zero pauses it."""


class Meter(Protocol):
    async def read(self) -> MeterReading: ...
