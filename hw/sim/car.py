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
    """Above this state of charge, the power that it takes falls towards a trickle."""
    sleeps_after_seconds: float = math.inf
    most_pauses: float = math.inf
    asleep: bool = False
    pauses: int = 0

    def draw_w(self, offered_amps: float) -> float:
        charge = self.stored_wh / self.battery_wh
        if (
            offered_amps < LEAST_AMPS
            or charge >= 1
            or self.asleep
            or self.pauses > self.most_pauses
        ):
            return 0
        taper = min(1, max(_TRICKLE_SHARE, (1 - charge) / (1 - self.taper_from)))
        return min(offered_amps * VOLTS * self.phases, self.most_power_w * taper)

    def on_offer(self, waited_seconds: float) -> None:
        self.asleep = waited_seconds > (
            WAKING_SECONDS if self.asleep else self.sleeps_after_seconds
        )
