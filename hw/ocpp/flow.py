"""Whether power flows, by the samples of power and by the counter's movement."""

import math
from dataclasses import dataclass

from hw.interfaces import IDLE_WATTS

FRESH_SECONDS, STALE_SECONDS = 30, 300


@dataclass
class Flow:
    watts: float | None = None
    at: float = -math.inf
    """When `watts` was taken."""
    counted: tuple[float, float] | None = None
    """The mean power between the last two readings of the counter, and when the first was."""
    rises: int = 0
    """How often in a row the counter has risen since the box last changed its status."""
    _idle_since: float = math.inf
    _mark: tuple[float, float] | None = None

    def sample(self, watts: float | None, at: float) -> None:
        idle = watts is not None and watts <= IDLE_WATTS
        self._idle_since = min(self._idle_since, at) if idle else math.inf
        self.watts, self.at = watts, at

    def count(self, wh: float, at: float, status_at: float) -> None:
        if self._mark and at == self._mark[1]:
            return
        if self._mark and at > self._mark[1]:
            watts, since = 3600 * (wh - self._mark[0]) / (at - self._mark[1]), self._mark[1]
            self.counted = watts, since
            self.rises = self.rises + 1 if watts > IDLE_WATTS and since > status_at else 0
        self._mark = wh, at

    def since(self, moment: float) -> float | None:
        """The power, going only by what was measured after `moment`."""
        if self.watts is not None and self.at >= moment:
            return self.watts
        # A coarse counter stands still and then leaps, so one step says little.
        steady = self.counted and self.counted[1] >= moment and self.rises >= 2
        return self.counted[0] if self.counted and steady else None

    def while_charging(self, now: float, offered_at: float, paused: bool) -> float | None:
        """The power of a box that says it is charging, unless the sample no longer tells."""
        age = now - self.at
        if self.watts is None or age <= FRESH_SECONDS:
            return self.watts
        if self.watts > IDLE_WATTS:
            return self.watts if self.at > offered_at and age <= STALE_SECONDS else None
        # A single zero may have been taken before the car began.
        lasting = self.at >= max(self._idle_since, offered_at) + FRESH_SECONDS
        return self.watts if paused or (lasting and age <= STALE_SECONDS) else None
