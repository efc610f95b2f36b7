"""A car's battery and on-board charger, and its habits."""

import math
from dataclasses import dataclass

VOLTS = 230
LEAST_AMPS = 6
"""IEC 61851 has no way to offer less, other than nothing."""
WAKING_SECONDS = 60
"""A sleeping car wakes when current is offered, withdrawn and offered again within this time."""

_TRICKLE_SHARE = 0.15


@dataclass
class Car:
    battery_wh: float = 60_000
    stored_wh: float = 20_000
    most_power_w: float = 7400
    phases: int = 1
    taper_from: float = 0.8
    """Above this state of charge, the power that it takes falls towards a trickle. 1 is never."""
    sleeps_after_seconds: float = math.inf
    most_pauses: float = math.inf
    asleep: bool = False
    pauses: int = 0
    volts: int = VOLTS
    tells_charge: bool = False

    @property
    def percent(self) -> float:
        return 100 * self.stored_wh / self.battery_wh if self.battery_wh else 100

    @property
    def steady_until_wh(self) -> float:
        """Until this much is stored, the same offer gives the same power."""
        return self.taper_from * self.battery_wh

    def draw_w(self, offered_amps: float) -> float:
        if (
            offered_amps < LEAST_AMPS
            or self.stored_wh >= self.battery_wh
            or self.asleep
            or self.pauses > self.most_pauses
        ):
            return 0
        taper = 1.0
        if self.stored_wh > self.steady_until_wh:
            charge = self.stored_wh / self.battery_wh
            taper = max(_TRICKLE_SHARE, (1 - charge) / (1 - self.taper_from))
        return min(offered_amps * self.volts * self.phases, self.most_power_w * taper)

    def on_offer(self, waited_seconds: float) -> None:
        self.asleep = waited_seconds > (
            WAKING_SECONDS if self.asleep else self.sleeps_after_seconds
        )


def steady_car(kw: float, phases: int = 1, room_kwh: float = math.inf) -> Car:
    """One that takes its full power until it is full."""
    return Car(1000 * room_kwh, 0, 1000 * kw, phases, taper_from=1)
