"""Meter readings become money, so only a step that power and time can explain is believed.

A false zero, a late reply or a spike is passed over. Where the counter goes on from a new value
(a reset, a rollover, a new meter), the step itself is dropped and counting goes on from there.
"""

from msgspec import Struct

FASTEST_WATTS = 25_000
"""Three phases at 32 A and a high voltage, whatever the wiring settings claim."""
COARSEST_STEP_WH = 200
LAG_SECONDS = 300
"""How far behind the energy a reading may come. A longer gap between looks may hide anything."""
LATE_REPLY_WH = 500
CONFIRM_SECONDS = 30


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
    was_flowing: bool = False
    moved_at: float = 0
    doubt: Doubt | None = None

    def believe(self, now: float, raw_wh: int | None, last_wh: int, flowing: bool) -> int | None:
        """`raw_wh` as a continuation of `last_wh`, or None if it is not to be believed."""
        seconds = max(0, now - self.looked_at)
        possible = flowing or self.was_flowing or seconds > LAG_SECONDS
        gain = FASTEST_WATTS * seconds / 3600 * possible
        self.looked_at, self.was_flowing, self.budget_wh = now, flowing, self.budget_wh + gain
        if self.doubt:
            self.doubt.budget_wh += gain
        if raw_wh is None:
            return None

        step = raw_wh + self.offset_wh - last_wh
        if -LATE_REPLY_WH < step < 0 and raw_wh > -step:
            return None
        if not 0 <= step <= self.budget_wh + COARSEST_STEP_WH:
            if (doubt := self._borne_out(now, raw_wh)) is None:
                return None
            self.offset_wh, step = last_wh - doubt.first_wh, raw_wh - doubt.first_wh
        self.doubt = None
        if step:
            self.budget_wh = min(max(0, self.budget_wh - step), FASTEST_WATTS * LAG_SECONDS / 3600)
            self.moved_at = now
        return last_wh + step

    def _borne_out(self, now: float, raw_wh: int) -> Doubt | None:
        doubt = self.doubt
        if doubt is None or not 0 <= raw_wh - doubt.first_wh <= doubt.budget_wh + COARSEST_STEP_WH:
            self.doubt = Doubt(raw_wh, now)
            return None
        # A false zero stands still, however long it lasts. A counter that was reset moves.
        return doubt if raw_wh > doubt.first_wh and now >= doubt.since + CONFIRM_SECONDS else None
