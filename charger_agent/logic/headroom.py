"""What the home's fuse or power limit usually leaves the car, so that plans count on no more."""

import math

from charger_agent.logic.home import Wiring

HALF_LIFE_SECONDS = 5400
USUAL_SHARE = 1 / 3
"""A current counts if it has been there for this much of the time, so an oven changes nothing."""
RIPPLE_AMPS, RIPPLE_SHARE = 2, 0.1
"""A fridge does count: it takes only a little off that, but often."""
RELIEF_SECONDS = 300
"""A higher current counts once it has lasted this long."""
LONGEST_GAP_SECONDS = 900


class Headroom:
    def __init__(self, wiring: Wiring) -> None:
        self._wiring, self._amps, self._seen_at = wiring, wiring.max_amps, math.inf
        self._seconds: dict[int, float] = {}
        """By current, fading with age."""
        self._lasted = 0.0

    def see(self, now: float, limit_w: float) -> None:
        if (seconds := min(now - self._seen_at, LONGEST_GAP_SECONDS)) > 0:
            fading = 0.5 ** (seconds / HALF_LIFE_SECONDS)
            self._seconds = {amps: fading * each for amps, each in self._seconds.items()}
            self._seconds[self._amps] = self._seconds.get(self._amps, 0) + seconds
            self._lasted += seconds
        amps = int(min(self._wiring.max_amps, limit_w / self._wiring.watts(1)))
        if abs(amps - self._amps) > RIPPLE_AMPS:
            self._lasted = 0
        self._amps, self._seen_at = amps, now

    @property
    def usual_amps(self) -> int | None:
        """None if that is all that the wiring has, or too little to charge with."""
        total = sum(self._seconds.values())
        amps, missing = self._amps, USUAL_SHARE * total
        for each in sorted(self._seconds, reverse=True):
            if missing > 0:
                amps, missing = each, missing - self._seconds[each]
        if self._lasted >= RELIEF_SECONDS:
            amps = max(amps, self._amps)
        ripple = range(amps - RIPPLE_AMPS, amps)
        amps = next((x for x in ripple if self._seconds.get(x, 0) > RIPPLE_SHARE * total), amps)
        return amps if self._wiring.min_amps <= amps < self._wiring.max_amps else None
