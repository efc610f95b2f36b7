"""The time, on a Pi that has no clock of its own: the aggregator's, where the two disagree."""

from dataclasses import dataclass

TOLERANCE_SECONDS = 60
LEAP_SECONDS = 1200
"""Longer than any wait between two cycles."""


@dataclass
class Timekeeper:
    latest: float = 0
    """The latest time that we have believed, in this run or a stored one."""
    offset: float = 0
    confirmed: bool = False
    """Whether the aggregator has borne the time out. Until then nothing dated is sent."""
    lost: bool = False
    """The clock ran backwards, so the real time is unknown."""
    _running: bool = False

    def tell(self, wall: float) -> tuple[float, float]:
        """The time, and by how much it has just been set rather than passed."""
        now, jump = wall + self.offset, 0.0
        if self._running and abs(now - self.latest) > LEAP_SECONDS:
            # The system's clock was set, most likely by NTP, and makes our own correction stale.
            jump = 0 if self.confirmed else wall - self.latest
            now, self.offset, self.lost, self.confirmed = wall, 0, False, False
            self.latest += jump
        if now < self.latest - TOLERANCE_SECONDS:
            now = self.latest
            self.offset = self.latest - wall
            self.lost = True
            self.confirmed = False
        self.latest, self._running = max(now, self.latest), True
        return self.latest, jump

    def compare(self, asked_at: float, theirs: float) -> float:
        """Take the answer to a hello sent at `asked_at`. Return how far the time was set."""
        jump = 0.0
        if not asked_at - TOLERANCE_SECONDS <= theirs <= self.latest + TOLERANCE_SECONDS:
            jump = theirs - self.latest
            self.offset, self.latest = self.offset + jump, theirs
        # A slow answer is no proof that we are not ahead, or behind by as much as it was slow.
        self.confirmed = self.latest - jump - asked_at <= LEAP_SECONDS / 4
        self.lost &= not self.confirmed
        return jump
