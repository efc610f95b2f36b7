"""Dividing a limit into shares."""

from collections.abc import Mapping
from typing import NamedTuple

from protocol.messages import WallboxLimits
from protocol.share import CLOCK_ERROR_SECONDS, TURN_SECONDS, Share

UNKNOWN = WallboxLimits(least_watts=0, most_watts=0, hold_seconds=0)


class LowerLimit(NamedTuple):
    """From a grid operator or a building: the most for all cars together, until a time."""

    watts: int
    until: int


def divide(limit_watts: int, wallboxes: Mapping[str, WallboxLimits]) -> dict[str, Share]:
    """Equally. Those for whom that is too little to charge pool their parts, and take turns."""
    each = limit_watts // max(1, len(wallboxes))
    shares = dict.fromkeys(wallboxes, Share(each))
    usable = {name: box for name, box in wallboxes.items() if box.least_watts <= limit_watts}
    pool = [name for name, box in usable.items() if box.least_watts > each]
    if not pool:
        return shares
    least = max(usable[name].least_watts for name in pool)
    watts = each * len(pool)
    if watts < least:
        pool, watts, shares = list(usable), limit_watts, dict.fromkeys(wallboxes, Share(0))
    turns = -(-len(pool) // (watts // least))
    for index, name in enumerate(sorted(pool)):
        together = len(range(index % turns, len(pool), turns))
        gap = 2 * CLOCK_ERROR_SECONDS + (wallboxes[name].hold_seconds or 0)
        shares[name] = Share(watts // together, turns, index % turns, min(gap, TURN_SECONDS))
    return shares
