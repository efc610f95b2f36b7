"""What the logic knows of the home: its wiring, its car and its driver's week."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Annotated, Literal

from msgspec import Meta

from charger_agent.logic.car import CarSettings
from charger_agent.logic.profile import Habit, Need
from service.settings import Section

Amps = Annotated[int, Meta(ge=6, le=32)]


class Wiring(Section, frozen=True, kw_only=True):
    phases: Literal[1, 2, 3] = 1
    volts: Annotated[int, Meta(ge=100, le=260)] = 230
    min_amps: Amps = 6
    max_amps: Amps = 16

    def __post_init__(self) -> None:
        if self.min_amps > self.max_amps:
            raise ValueError("min_amps is above max_amps")

    def watts(self, amps: float) -> float:
        return amps * self.volts * self.phases


@dataclass(frozen=True)
class Home:
    profile: Sequence[Habit]
    zone: tzinfo
    wiring: Wiring = field(default_factory=Wiring)
    car: CarSettings = field(default_factory=CarSettings)
    debounce_seconds: float = 5
    failsafe_amps: int = 6
    street_has_limit: bool = False
    """Until the market has told it its share, it then has none."""
    needs: Callable[[float], Need] | None = None
    """In place of the profile: the need of a car that is there at that time."""

    @property
    def most_watts(self) -> float:
        return min(self.wiring.watts(self.wiring.max_amps), 1000 * (self.car.kw or math.inf))
