"""What the logic knows of the home: its wiring, its car and its driver's week."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Annotated, Literal, Self

from msgspec import Meta

from charger_agent.logic.car import CarSettings
from charger_agent.logic.profile import DriverNeed, Habit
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


class SecondCar(CarSettings, frozen=True, kw_only=True):
    profile: Annotated[tuple[Habit, ...], Meta(max_length=50)] = ()
    """By default, the first car's."""


@dataclass(frozen=True)
class SolarMeter:
    """The house's meter, where the car is to follow the export."""

    includes_car: bool = True
    silent_seconds: float = 30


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
    needs: Callable[[float], DriverNeed] | None = None
    """In place of the profile: the need of a car that is there at that time."""
    solar: SolarMeter | None = None
    second_car: SecondCar | None = None

    @property
    def cars(self) -> tuple[CarSettings, ...]:
        return (self.car, self.second_car) if self.second_car else (self.car,)

    def with_car(self, number: int) -> Self:
        """As if that were its only car."""
        if not number or (car := self.second_car) is None:
            return self
        return replace(self, car=car, profile=car.profile or self.profile, second_car=None)

    @property
    def most_watts(self) -> float:
        return min(self.wiring.watts(self.wiring.max_amps), 1000 * (self.car.kw or math.inf))
