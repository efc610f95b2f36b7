"""How cars charge with no market. Over the limit, a load balancer shares the power equally."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from simulation.replay.session_log import LoggedSession
from simulation.replay.street import HOUR, QUARTER, Loads, Setting

REPLAN_SECONDS = 300
_CRUMB_WH = 1e-6

Deferred = dict[int, float]
"""By quarter hour: the watt-hours that a car means to leave for later."""


def at_once(stays: Sequence[LoggedSession], setting: Setting) -> Loads:
    return _balanced(stays, setting, lambda stay: {})


def own_cheapest(stays: Sequence[LoggedSession], setting: Setting) -> Loads:
    """Each car takes now only what will not fit into cheaper time at full power."""

    def cheaper_later(stay: LoggedSession) -> Deferred:
        room = setting.room(stay)
        prices = np.array([setting.price(quarter) for quarter in room])
        cheaper = np.triu(prices[None, :] < prices[:, None])
        return dict(zip(room, (cheaper * list(room.values())).sum(axis=1).tolist(), strict=True))

    return _balanced(stays, setting, cheaper_later)


def _balanced(
    stays: Sequence[LoggedSession], setting: Setting, plan: Callable[[LoggedSession], Deferred]
) -> Loads:
    loads: Loads = {stay.line: {} for stay in stays}
    missing = {stay.line: float(stay.wh) for stay in stays}
    coming, present = deque(stays), list[tuple[LoggedSession, Deferred]]()
    limit_w = math.inf if setting.limit_w is None else setting.limit_w
    for start, end in pairwise(_moments(stays)):
        while coming and coming[0].plugged_at <= start:
            present.append((stay := coming.popleft(), plan(stay)))
        present = [e for e in present if e[0].left_at > start and missing[e[0].line] > _CRUMB_WH]
        quarter, hours = start // QUARTER, (end - start) / HOUR
        wishes = sorted(
            (min(wh, setting.charger_w * hours), stay.line)
            for stay, deferred in present
            if (wh := missing[stay.line] - deferred.get(quarter, 0)) > _CRUMB_WH
        )
        spare = limit_w * hours
        for served, (wish, line) in enumerate(wishes):
            wh = min(wish, spare / (len(wishes) - served))
            spare -= wh
            missing[line] -= wh
            loads[line][quarter] = loads[line].get(quarter, 0) + wh
    return loads


def _moments(stays: Sequence[LoggedSession]) -> list[int]:
    """Those at which a car comes, goes or plans again."""
    moments: set[int] = set()
    for stay in stays:
        first = (stay.plugged_at // REPLAN_SECONDS + 1) * REPLAN_SECONDS
        moments.update((stay.plugged_at, stay.left_at), range(first, stay.left_at, REPLAN_SECONDS))
    return sorted(moments)
