"""The box's clock, as its timestamps show it. Schedules run by it, and readings are dated by it.

An old timestamp comes from a slow clock or from a queue. A queue catches up, and a clock does not.
"""

from collections.abc import Callable
from dataclasses import dataclass

AGREE_SECONDS, STEADY_SECONDS, CONFIRM_SECONDS = 15, 5, 25


@dataclass
class BoxClock:
    now: Callable[[], float]
    ahead: float = 0
    """Of ours, in seconds."""
    passed: float | None = None
    """A time that the box is known to have reached."""
    _behind: tuple[float, float] | None = None
    """What `ahead` would be by the latest timestamps, and since when."""
    _stamp: float | None = None

    @property
    def least_ahead(self) -> float:
        return self._behind[0] if self._behind else self.ahead

    def date(self, stamp: float | None) -> float:
        """When this was by our clock. Give it the newest timestamp of each message."""
        now = self.now()
        if stamp is None:
            return now
        if stamp == self._stamp:  # A repeat, or a clock that stands still.
            return now
        ahead = stamp - now
        self._stamp = self.passed = stamp
        if ahead > self.ahead - AGREE_SECONDS:
            self._behind = None
            self.ahead = ahead if ahead > self.ahead + STEADY_SECONDS else self.ahead
        elif self._behind is None or abs(ahead - self._behind[0]) > STEADY_SECONDS:
            self._behind = ahead, now
        elif now >= self._behind[1] + CONFIRM_SECONDS:
            self.ahead, self._behind = ahead, None
        return min(now, stamp - self.ahead)
