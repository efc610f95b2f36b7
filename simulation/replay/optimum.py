"""What perfect foresight could do, as linear programs over quarter hours."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import highspy
import numpy as np

from protocol.money import MILLION
from simulation.replay.session_log import LoggedSession
from simulation.replay.street import (
    DAY,
    HOUR,
    QUARTER,
    TIER_WH,
    Advance,
    Loads,
    Setting,
    unwatched,
)

BLOCK_SECONDS, LOOK_AHEAD_SECONDS = 28 * DAY, 7 * DAY
"""A long log is solved a block of arrivals at a time, so that the time grows only in step."""

Stays = Sequence[LoggedSession]


class _Program:
    """In kWh. Each stay has a row for its energy, and each quarter hour one for its load."""

    def __init__(self, stays: Stays, setting: Setting) -> None:
        self.costs: list[float] = []
        self._most: list[float] = []
        self._starts: list[int] = []
        self._entries: list[tuple[int, float]] = []
        self._needs = [setting.servable_wh(stay) / 1000 for stay in stays]
        self.rows: dict[int, int] = {}
        """By quarter hour."""
        self.room_wh: defaultdict[int, float] = defaultdict(float)
        self.cells: list[tuple[int, int]] = []
        """The line and the quarter hour of each of the first columns."""
        for row, stay in enumerate(stays):
            for quarter, wh in setting.room(stay).items():
                load_row = self.rows.setdefault(quarter, len(stays) + len(self.rows))
                self.add(0, wh, [(row, 1), (load_row, 1)])
                self.room_wh[quarter] += wh
                self.cells.append((stay.line, quarter))

    def add(self, cost: float, most_wh: float, entries: list[tuple[int, float]]) -> None:
        self.costs.append(cost)
        self._most.append(most_wh / 1000)
        self._starts.append(len(self._entries))
        self._entries += entries

    def solve(self, spare: float = 0) -> list[float]:
        """Each column's watt-hours. A quarter hour's supply may exceed its load by `spare`."""
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        low = np.array(self._needs + [-spare] * len(self.rows))
        high = np.array(self._needs + [0] * len(self.rows))
        none = np.empty(0, np.int32)
        highs.addRows(len(low), low, high, 0, none, none, np.empty(0))
        rows, factors = zip(*self._entries, strict=True)
        highs.addCols(
            len(self.costs),
            np.array(self.costs, float),
            np.zeros(len(self.costs)),
            np.array(self._most),
            len(rows),
            np.array(self._starts, np.int32),
            np.array(rows, np.int32),
            np.array(factors, float),
        )
        highs.run()
        if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"the optimum was not found: {status}")
        return [1000 * kwh for kwh in highs.getSolution().col_value]


def optimum(stays: Stays, setting: Setting, advance: Advance = unwatched) -> Loads:
    """The most energy, at the least cost."""
    loads: Loads = {}
    settled: defaultdict[int, float] = defaultdict(float)
    for block, ahead in _blocks(stays):
        program = _Program([*block, *ahead], setting)
        for quarter, row in program.rows.items():
            for price, wh in _supply(setting, quarter, settled[quarter], program.room_wh[quarter]):
                program.add(price / MILLION, wh, [(row, -1)])
        # More energy raises the load of just one quarter hour, so no saving outweighs this.
        penalty = 2 * max(map(abs, program.costs)) + 1
        for row in range(len(block) + len(ahead)):
            program.add(penalty, math.inf, [(row, 1)])
        loads |= {stay.line: {} for stay in block}
        for (line, quarter), wh in zip(program.cells, program.solve(), strict=False):
            if line in loads and wh > 1e-4:
                loads[line][quarter] = wh
                settled[quarter] += wh
        advance(len(loads) / len(stays))
    return loads


def smallest_feeder_kw(stays: Stays, setting: Setting, advance: Advance = unwatched) -> float:
    """The lowest limit under which every car could get all that its charger can give it."""
    most_wh, done = 0.0, 0
    for block, ahead in _blocks(stays):
        program = _Program([*block, *ahead], setting)
        program.add(1, math.inf, [(row, -1) for row in program.rows.values()])
        most_wh = max(most_wh, program.solve(spare=math.inf)[-1])
        advance((done := done + len(block)) / len(stays))
    return most_wh * HOUR / QUARTER / 1000


def _supply(
    setting: Setting, quarter: int, low: float, room_wh: float
) -> Iterator[tuple[int, float]]:
    """The price and the watt-hours of each step of load above `low`."""
    high = low + room_wh
    if setting.limit_w is not None:
        high = min(high, setting.limit_w * QUARTER / HOUR)
    while low < high:
        tier = int(low // TIER_WH)
        top = min(high, (tier + 1) * TIER_WH) if setting.extra_car_cost else high
        yield setting.price(quarter) + tier * setting.extra_car_cost, top - low
        low = top


def _blocks(stays: Stays) -> Iterator[tuple[Stays, Stays]]:
    """Each block's stays, and those that come soon after."""
    blocks = defaultdict(list)
    for stay in stays:
        blocks[(stay.plugged_at - stays[0].plugged_at) // BLOCK_SECONDS].append(stay)
    for number, block in blocks.items():
        until = stays[0].plugged_at + (number + 1) * BLOCK_SECONDS + LOOK_AHEAD_SECONDS
        yield block, [stay for stay in blocks.get(number + 1, ()) if stay.plugged_at < until]
