"""Meter readings become money, so only a step that power and time can explain is believed.

A false zero, a late reply or a spike is passed over. Where the counter goes on from a new value
(a reset, a rollover, a new meter), the step itself is dropped and counting goes on from there.
"""

from msgspec import Struct

FASTEST_WATTS = 25_000
"""Three phases at 32 A: what may have flowed while nobody was looking."""
UNTIMED_WH = 100_000
"""A Pi's clock stands still while it is off, so after a start a whole battery may have gone in."""
LEEWAY = 1.25
COARSEST_STEP_WH = 120
LAG_SECONDS = 120
"""How far behind the energy a reading may come."""
UNWATCHED_SECONDS = 300
LATE_REPLY_WH = 500
CONFIRM_SECONDS = 30
FRESH_SECONDS = 5
DEAD_SECONDS, STUCK_SECONDS = 270, 600
"""How long a counter may stand still after energy has flowed: with no power to show, and with."""
NOTABLE_WH = 150
"""More than any counter's step hides."""


class MeterMark(Struct, frozen=True):
    """The counter before any session, from which energy that nobody saw can be counted."""

    at: int
    meter_wh: int


class Doubt(Struct):
    """A run of readings that agree with each other, but not with those before."""

    first_wh: int
    since: float
    budget_wh: float = 0


class MeterGuard(Struct):
    looked_at: float
    anchored: bool = True
    """False until the session's first reading."""
    offset_wh: int = 0
    budget_wh: float = 0
    """The most that can have flowed and not been counted yet."""
    unread_wh: float = 0
    """What has flowed since the counter last moved, going by the power."""
    watts: float = 0
    flowed_at: float = 0
    moved_at: float = 0
    restarted: bool = False
    doubt: Doubt | None = None
    unread_since: float | None = None
    flowed_watts: float = 0
    """The last power that was not zero."""
    dropped_wh: int = 0
    """The steps that were left out, up less down."""
    raw_wh: int | None = None
    """The last reading that was believed."""

    def believe(
        self,
        now: float,
        raw_wh: int | None,
        last_wh: int,
        watts: float,
        most_watts: float,
        age: float = 0,
    ) -> int | None:
        """`raw_wh` as a continuation of `last_wh`, or None if it is not to be believed.

        `watts` is our best idea of the power now, and `most_watts` the most that it could be.
        The reading is `age` seconds old, and what has flowed since then is still to come.
        """
        most_watts = self._allow_for_time(now, watts, most_watts)
        if raw_wh is None:
            return None
        step = raw_wh + self.offset_wh - last_wh
        if -LATE_REPLY_WH < step < 0 and raw_wh > -step:
            return None
        recently = now <= self.flowed_at + UNWATCHED_SECONDS
        if not 0 <= step <= self.budget_wh + (COARSEST_STEP_WH if recently else 0):
            if (doubt := self._confirmed_reset(now, raw_wh)) is None:
                return None
            self.dropped_wh += doubt.first_wh + self.offset_wh - last_wh
            self.offset_wh, step = last_wh - doubt.first_wh, raw_wh - doubt.first_wh
        self.doubt, self.raw_wh = None, raw_wh
        if step:
            to_come_wh = (most_watts * LAG_SECONDS + FASTEST_WATTS * age) / 3600
            self.budget_wh = min(max(0, self.budget_wh - step), to_come_wh)
            self.unread_wh = min(max(0, self.unread_wh - step), self.flowed_watts * age / 3600)
            self.moved_at, self.unread_since = now, None
        elif not recently and self.unread_wh < COARSEST_STEP_WH and now - age >= self.flowed_at:
            self.budget_wh = 0  # The meter has had its time to catch up.
        return last_wh + step

    def allow_for(self, raw_wh: int) -> None:
        """The counter has been seen to climb to `raw_wh`, though no power showed."""
        if self.raw_wh is not None and raw_wh - self.raw_wh < LATE_REPLY_WH:
            self.budget_wh = max(self.budget_wh, raw_wh - self.raw_wh)

    def count_unshown(self, since: float, watts: float) -> None:
        """The power has read nothing from `since` to the last look, and wrongly."""
        since = max(since, self.moved_at)
        if since < self.looked_at:
            self.unread_wh += watts * (self.looked_at - since) / 3600
            self.unread_since = self.unread_since or since

    def is_dead(self, now: float, *, power_known: bool) -> bool:
        if self.unread_since is None:
            return False
        seconds, wh = (STUCK_SECONDS, NOTABLE_WH) if power_known else (DEAD_SECONDS, NOTABLE_WH / 2)
        # A coarse counter may keep the end of a charge to itself for good.
        wh = wh if self.watts else NOTABLE_WH
        return now >= self.unread_since + seconds and self.unread_wh > wh

    def is_behind(self, taken_at: float | None) -> bool:
        """Whether energy has flowed that a reading from then does not show."""
        late = taken_at is not None and taken_at < self.flowed_at - FRESH_SECONDS
        return late or self.unread_wh > NOTABLE_WH

    def uncounted_wh(self, seconds: float) -> int:
        """What seems to have flowed in a stay of this length, and is in no reading we believed."""
        dropped = self.dropped_wh
        if self.doubt and self.raw_wh is not None:
            dropped += self.doubt.first_wh - self.raw_wh
        possible = dropped <= FASTEST_WATTS * seconds / 3600
        wh = round(max(self.unread_wh, dropped if possible else 0))
        return wh if wh > NOTABLE_WH else 0

    def _allow_for_time(self, now: float, watts: float, most_watts: float) -> float:
        hours = max(0, now - self.looked_at) / 3600
        most = LEEWAY * max(most_watts, self.watts)
        unwatched = self.restarted or now - self.looked_at > UNWATCHED_SECONDS
        gain = hours * (FASTEST_WATTS if unwatched else most)
        if self.restarted:
            gain += UNTIMED_WH
        self.restarted = False
        self.budget_wh += gain
        if watts:
            self.unread_wh += 0 if unwatched else hours * watts
            self.unread_since, self.flowed_watts = self.unread_since or now, watts
        if self.doubt:
            self.doubt.budget_wh += gain
        self.looked_at = now
        self.watts = watts
        self.flowed_at = now if gain else self.flowed_at
        return most

    def _confirmed_reset(self, now: float, raw_wh: int) -> Doubt | None:
        doubt = self.doubt
        if doubt is None or not 0 <= raw_wh - doubt.first_wh <= doubt.budget_wh + COARSEST_STEP_WH:
            self.doubt = Doubt(raw_wh, now)
            return None
        # A false zero stands still, however long it lasts. A counter that was reset moves.
        moving = raw_wh > doubt.first_wh and doubt.budget_wh > 0
        return doubt if moving and now >= doubt.since + CONFIRM_SECONDS else None
