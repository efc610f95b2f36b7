"""What a session has seen of the home's own solar power, and how much of its energy that was."""

import math
from typing import NamedTuple

from msgspec import Struct, field

from charger_agent.logic.appetite import Appetite

RAISE_SECONDS = 30
"""How long there must have been more, before the car is given it."""
MARGIN_WATTS = 100
"""A start needs this much more than the car's least power, and a smaller rise is no rise."""


class Sun(NamedTuple):
    spare_w: float = 0
    """What the house would export without the car."""
    own_w: float = 0
    """The car's power, up to this much, is not imported."""
    review_in: float = math.inf


class Sunshine(Struct):
    steady_w: float = 0
    """The spare power. It falls at once, and rises only after a calm."""
    own_w: float = 0
    rise: tuple[float, float] | None = None
    """Since when there has been more than `steady_w`, and the least of it."""
    sunny_since: float | None = None
    cloudy_since: float | None = None
    """Since when it has been too little for the car's least current."""
    appetite: Appetite = field(default_factory=Appetite)
    flowed_wh: float = 0
    flowed_own_wh: float = 0
    """Both since the counter last moved, going by the power."""
    own_share: float = 0
    crumb_wh: float = 0
    reported_wh: int = 0
    """The own energy that has been taken off the report."""

    def see(self, now: float, sun: Sun, least_w: float) -> None:
        spare_w, self.own_w = sun.spare_w, sun.own_w
        if spare_w < self.steady_w + MARGIN_WATTS:
            self.steady_w, self.rise = min(self.steady_w, spare_w), None
        else:
            since, least = self.rise or (now, spare_w)
            self.rise = min(now, since), min(least, spare_w)
            if now >= since + RAISE_SECONDS:
                self.steady_w, self.rise = self.rise[1], (now, spare_w)
        if spare_w < least_w:
            self.sunny_since, self.cloudy_since = None, min(now, self.cloudy_since or now)
        else:
            self.steady_w, self.cloudy_since = max(self.steady_w, least_w), None
            if spare_w >= least_w + MARGIN_WATTS:
                self.sunny_since = min(now, self.sunny_since or now)

    def flow(self, seconds: float, watts: float) -> None:
        """The car took `watts` since the last look."""
        self.flowed_wh += watts * seconds / 3600
        self.flowed_own_wh += min(watts, self.own_w) * seconds / 3600

    def own_part(self, wh: int) -> int:
        """Of a step of the counter."""
        if self.flowed_wh:
            self.own_share = self.flowed_own_wh / self.flowed_wh
        exact = self.own_share * wh + self.crumb_wh
        own = max(0, min(wh, round(exact)))
        self.flowed_wh, self.flowed_own_wh, self.crumb_wh = 0, 0, exact - own
        return own

    def lose_sight(self) -> None:
        """What flowed unseen is not known to have been own."""
        self.flowed_wh = self.flowed_own_wh = self.own_share = self.own_w = 0
