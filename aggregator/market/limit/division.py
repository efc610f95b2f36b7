"""Each charger's part of a street's limits: what it is due, and what it can be told yet."""

import math
from collections.abc import Mapping

from msgspec.structs import replace

from aggregator.market.limit.account import IN_TOUCH_SECONDS, Account, outlives
from aggregator.market.limit.handover import Period, hand_over
from aggregator.market.limit.shares import UNKNOWN, LowerLimit, divide
from protocol.messages import WallboxLimits
from protocol.share import LOWER_GAP_SECONDS, Allotment, Share

FEW, DIVIDE_SECONDS_PER_CHARGER = 20, 0.05
"""A new wallbox may change every share, so a street waits for more of them first."""

NO_LIMIT = Allotment()


class Division:
    def __init__(self, accounts: Mapping[str, Account]) -> None:
        self._accounts = accounts
        self._basis: tuple[int | None, LowerLimit | None] | None = None
        self._divide_at = math.inf
        self._usual: Mapping[str, Share] = {}
        self._lesser: Mapping[str, Share] = {}
        self._settled = True
        self.due: dict[str, Allotment] = {}
        self.told: dict[str, Allotment] = {}
        """For those that have a record."""
        self.horizon = outlives(0)
        """How long a lease that is granted now may be felt."""

    def note_enrolment(self) -> None:
        self._divide_at = -math.inf

    def note_wallbox(self, wallbox: WallboxLimits, now: float) -> None:
        self.horizon = max(self.horizon, outlives(wallbox.hold_seconds or 0))
        wait = max(0, len(self._accounts) - FEW) * DIVIDE_SECONDS_PER_CHARGER
        self._divide_at = min(self._divide_at, now + wait)

    def divide(self, lowest_watts: int | None, lower: LowerLimit | None, now: float) -> bool:
        """Whether there was a reason to."""
        if lower and lowest_watts is not None and lower.watts >= lowest_watts:
            lower = None
        if self._basis == (lowest_watts, lower) and now < self._divide_at:
            return False
        self._basis, self._divide_at, self._settled = (lowest_watts, lower), math.inf, False
        boxes = {n: a.record.wallbox if a.record else UNKNOWN for n, a in self._accounts.items()}
        self.horizon = outlives(max((box.hold_seconds or 0 for box in boxes.values()), default=0))
        self._usual = {} if lowest_watts is None else divide(lowest_watts, boxes)
        self._lesser = divide(lower.watts, boxes) if lower else {}
        until, silence = lower.until if lower else 0, IN_TOUCH_SECONDS + self.horizon
        self.due = {
            name: Allotment(self._usual.get(name), self._lesser.get(name), until, silence)
            for name in self._usual or self._lesser
        }
        return True

    def hand_over(self, now: float, wall: float) -> None:
        if self._settled or self._basis is None:
            return
        lowest_watts, lower = self._basis
        records = {name: each.record for name, each in self._accounts.items() if each.record}
        silent = {name for name in records if not self._accounts[name].in_touch(now)}
        usual, lesser = self._usual, self._lesser
        if lowest_watts is not None:
            start = lower.until + LOWER_GAP_SECONDS if lower else wall
            usual = hand_over(usual, records, silent, Period(lowest_watts, start))
        if lower:
            lesser = hand_over(lesser, records, silent, Period(lower.watts, wall, lower.until))
        self._settled, self.told = usual is self._usual and lesser is self._lesser, self.due
        if not self._settled:
            self.told = {
                name: replace(self.due[name], share=usual.get(name), lower=lesser.get(name))
                for name in records
            }

    def standing(self, charger: str, wall: float) -> Allotment:
        """What it can be told outside a lease, where nobody learns whether it has heard."""
        due, record = self.due.get(charger, NO_LIMIT), self._accounts[charger].record
        if due.at(wall) and record and record.allotment.at(wall):
            return record.allotment
        return replace(due, share=due.share and Share(0), lower=due.lower and Share(0))
