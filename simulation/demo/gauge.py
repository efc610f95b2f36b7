"""The sum of the simulated meters, less the spare solar, against the street's limit."""

from dataclasses import dataclass

ALLOWED_SECONDS = 10


@dataclass
class Gauge:
    limit_watts: int
    peak_watts: float = 0
    longest_over_seconds: float = 0
    _over_seconds: float = 0

    def note(self, watts: float, seconds: float) -> None:
        """The next stretch of time, and the most that was drawn in it."""
        if seconds > 0:
            self.peak_watts = max(self.peak_watts, watts)
            over = round(watts) > self.limit_watts
            self._over_seconds = self._over_seconds + seconds if over else 0
            self.longest_over_seconds = max(self.longest_over_seconds, self._over_seconds)

    @property
    def held(self) -> bool:
        return self.longest_over_seconds <= ALLOWED_SECONDS
