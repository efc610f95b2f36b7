"""What is known of the car's charge, and what a percentage of its battery is at the meter."""

from dataclasses import dataclass, field

from msgspec import Struct

from charger_agent.logic.car import CarSettings
from protocol.money import parse_number


class Charge(Struct, frozen=True):
    percent: float
    at_wh: int
    """What had gone in since plug-in at that moment. The meter carries the value on from there."""
    dated: bool = True
    """False for a value that a broker had kept, which may be of any age."""


class Battery(Struct):
    charge: Charge | None = None
    heard: float | None = None
    """The car's last word. A repeat is ignored, as a sender may repeat an old value for hours."""
    aimed: bool = False
    """Whether the need has been worked out from a charge since it was set."""
    corrections: int = 0
    corrected_at: int = 0

    def percent(self, car: CarSettings, wh_since_plug_in: int) -> float | None:
        if self.charge is None or not car.battery_kwh:
            return None
        gained = (wh_since_plug_in - self.charge.at_wh) / car.wh_per_percent
        return min(100, self.charge.percent + gained)


@dataclass
class Gauges:
    """The latest word from each car, by its number, with its time."""

    latest: dict[int, tuple[float, Charge]] = field(default_factory=dict)
    wallbox: float | None = None

    def hear(self, car: int, now: float, charge: Charge | None) -> None:
        if charge is None:
            self.latest.pop(car, None)
        elif charge.dated or car not in self.latest or self._differs(car, charge):
            self.latest[car] = now, charge

    def _differs(self, car: int, charge: Charge) -> bool:
        return self.latest[car][1].percent != charge.percent

    def fresh(self, car: int, plugged_at: int, stale_minutes: int) -> Charge | None:
        at, charge = self.latest.get(car, (0, None))
        if charge is None or at < plugged_at - 60 * stale_minutes:
            return None
        return charge if at >= plugged_at else Charge(charge.percent, 0, charge.dated)


def parse_percent(text: str) -> int:
    if not 0 <= (number := parse_number(text.strip().removesuffix("%").strip())) <= 100:
        raise ValueError(f"expected 0 to 100 percent, got {text}")
    return round(number)
