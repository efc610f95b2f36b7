"""A car's battery and on-board charger."""

from dataclasses import dataclass

VOLTS = 230
LEAST_AMPS = 6
"""IEC 61851 has no way to offer less, other than nothing."""

_TRICKLE_SHARE = 0.15


@dataclass
class Car:
    battery_wh: float = 60_000
    stored_wh: float = 20_000
    most_power_w: float = 7400
    phases: int = 1
    taper_from: float = 0.8
    """Above this state of charge, the power that it takes falls towards a trickle."""

    def draw_w(self, offered_amps: float) -> float:
        charge = self.stored_wh / self.battery_wh
        if offered_amps < LEAST_AMPS or charge >= 1:
            return 0
        taper = min(1, max(_TRICKLE_SHARE, (1 - charge) / (1 - self.taper_from)))
        return min(offered_amps * VOLTS * self.phases, self.most_power_w * taper)
