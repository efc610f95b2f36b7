"""All that the agent knows about hardware. The wallbox, not Fairplug, does electrical safety."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol, Self

IDLE_WATTS = 100
"""A car that takes no more than this is not charging."""
LEAST_AMPS = 6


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
    """None is "no value", which is never the same as zero."""

    energy_wh: int | None
    """The meter's own counter of imported energy."""
    power_w: float | None
    taken_at: float | None = None
    """When the counter showed `energy_wh`, by our clock. None is just now."""
    percent: float | None = None
    """The car's charge, where the wallbox tells it."""

    @classmethod
    def checked(
        cls, energy_wh: float | None, power_w: float | None, taken_at: float | None = None
    ) -> Self:
        """Without values that no meter could show."""
        return cls(
            round(energy_wh) if energy_wh is not None and 0 <= energy_wh < 1e11 else None,
            round(power_w, 3) if power_w is not None and abs(power_w) < 1e7 else None,
            taken_at,
        )


@dataclass(frozen=True, slots=True)
class HouseReading:
    """At least one of the two is given."""

    watts: float | None
    """Negative while the house exports."""
    amps: tuple[float, ...] = ()
    """On each phase."""


def lowered_failsafe(setting: int, most: int | None) -> int:
    amps = setting if most is None else min(setting, most)
    return amps if amps >= LEAST_AMPS else 0


class Charger(ABC):
    longest_silence = math.inf
    """`state` must be called this often, in seconds, or the box's watchdog takes over."""
    hold_seconds: int | None = None
    """How long its last offer outlives a dead agent. None is for ever."""
    fault: str | None = None
    """What the box says is wrong, if it says more than state E or F."""
    warning: str | None = None
    """Something that its installer should know, though it still works."""
    wants_percent = False
    """Set by the agent: the box is to be asked for the car's charge."""
    percent: float | None = None
    """The car's charge at the last `state`, if the box tells it."""
    withholding = False
    """At the last `state`, the box said that it is the one that offers nothing, not the car."""

    @abstractmethod
    async def state(self) -> Pilot: ...

    @abstractmethod
    async def offer(self, amps: float) -> None:
        """Let the car draw up to `amps` on each phase. Zero pauses it."""

    async def limit_failsafe(self, amps: int | None) -> None:  # noqa: B027  Not all have one.
        """Offer at most this once the agent is gone. None is the setting. Called every cycle."""

    async def interrupt(self, active: bool) -> None:  # noqa: B027  Few boxes can.
        """Break the pilot signal, or restore it, to wake a sleeping car."""


class Meter(Protocol):
    async def read(self) -> MeterReading: ...
