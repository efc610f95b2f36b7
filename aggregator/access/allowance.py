"""How much a charger may say. What is over is dropped unread; an honest sender repeats it."""

import time
from dataclasses import dataclass

BURST = 100
PER_SECOND = 0.5
BYTES_A_MESSAGE = 16 * 1024
"""A larger message counts as several."""


@dataclass(slots=True)
class Allowance:
    left: float = BURST
    _at: float = 0

    def spend(self, now: float, size: int) -> bool:
        # Real time counts too, so that a simulation's clock can stand still.
        moment = now + time.monotonic()
        self.left = min(BURST, self.left + PER_SECOND * abs(moment - self._at))
        self._at = moment
        if self.left < 1:
            return False
        self.left -= min(BURST, 1 + size // BYTES_A_MESSAGE)
        return True
