"""Three ways to charge the same cars. Each gives every session's energy by hour, and its bill."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from aggregator.mechanism import (
    FORECAST_DAYS,
    MECHANISMS,
    CostCurve,
    Report,
    Scenario,
    Supply,
    compile_kernels,
    run,
)
from simulation.parallel import run_all
from simulation.replay.session_log import LoggedSession

HOUR, DAY_SLOTS, UNIT_WH = 3600, 24, 3000
LONGEST_STAY = 48
BLOCK_SLOTS = 28 * DAY_SLOTS
"""The market is played in blocks of arrivals, side by side. Costs are counted on their sum."""


@dataclass(frozen=True)
class Setting:
    """Money is in millionths for a kWh."""

    prices: dict[int, int]
    """By slot."""
    extra_car_cost: int
    value: int
    standard_rate: int
    charger_w: int

    def cost(self, slot: int, wh: float) -> float:
        """The m-th unit of a slot costs m - 1 steps more than the first."""
        units, rest = divmod(wh, UNIT_WH)
        steps_wh = UNIT_WH * units * (units - 1) / 2 + units * rest
        return (self.prices[slot] * wh + self.extra_car_cost * steps_wh) / 1000


@dataclass(frozen=True)
class Charge:
    wh: dict[int, float]
    """By slot."""
    bill: float


def at_once(session: LoggedSession, setting: Setting) -> Charge:
    return _at_spot_price(_fill(session, setting, list(_slots(session))), setting)


def own_cheapest_hours(session: LoggedSession, setting: Setting) -> Charge:
    slots = sorted(_slots(session), key=setting.prices.__getitem__)
    return _at_spot_price(_fill(session, setting, slots), setting)


def fairplug(sessions: Sequence[LoggedSession], setting: Setting, mechanism: str) -> list[Charge]:
    """What cannot fit into a stay's whole slots is taken with "charge now", in its part hours."""
    reports = [report for each in sessions if (report := _report(each, setting))]
    blocks = defaultdict(list)
    for report in reports:
        blocks[report.arrival // BLOCK_SLOTS].append(report)
    scenarios = [_scenario(block, reports, setting) for block in blocks.values()]
    compile_kernels(MECHANISMS[mechanism])
    outcomes = run_all(partial(run, mechanism=mechanism), scenarios, "Months")
    results = {each.report.id: each for outcome in outcomes for each in outcome.sessions}

    charges = []
    for session in sessions:
        wh: defaultdict[int, float] = defaultdict(float)
        bill, room, whole = 0.0, 0, range(0)
        if result := results.get(str(session.line)):
            whole = range(result.report.arrival, result.report.departure + 1)
            room = len(whole) * result.report.rate * UNIT_WH
            for slot in result.slots:
                wh[slot] += min(UNIT_WH, session.wh - sum(wh.values()))
            # The last unit may be a part, and is billed pro rata at the stay's mean price.
            bill = result.payment * sum(wh.values()) / (UNIT_WH * result.units or 1)
        edges = [slot for slot in _slots(session) if slot not in whole]
        for slot, extra in _fill(session, setting, edges, session.wh - room).items():
            wh[slot] += extra
            bill += extra * max(setting.standard_rate, setting.prices[slot]) / 1000
        charges.append(Charge(dict(wh), bill))
    return charges


def loads(charges: Sequence[Charge]) -> Counter[int]:
    total: Counter[int] = Counter()
    for charge in charges:
        total.update({slot: round(wh) for slot, wh in charge.wh.items()})
    return total


def _end(session: LoggedSession) -> int:
    return min(session.left_at, session.plugged_at + LONGEST_STAY * HOUR)


def _slots(session: LoggedSession) -> range:
    return range(session.plugged_at // HOUR, (_end(session) - 1) // HOUR + 1)


def _rate(session: LoggedSession, setting: Setting) -> int:
    """The charger's, unless the log shows that this car must have charged faster."""
    needed_w = session.wh * HOUR / (_end(session) - session.plugged_at)
    return min(8, max(1, setting.charger_w // UNIT_WH, math.ceil(needed_w / UNIT_WH)))


def _fill(
    session: LoggedSession, setting: Setting, slots: list[int], wanted: float | None = None
) -> dict[int, float]:
    left, wh = session.wh if wanted is None else wanted, {}
    for slot in slots:
        seconds = min(_end(session), HOUR * (slot + 1)) - max(session.plugged_at, HOUR * slot)
        if left > 0:
            wh[slot] = min(left, _rate(session, setting) * UNIT_WH * seconds / HOUR)
            left -= wh[slot]
    return wh


def _at_spot_price(wh: dict[int, float], setting: Setting) -> Charge:
    return Charge(wh, sum(each * setting.prices[slot] for slot, each in wh.items()) / 1000)


def _report(session: LoggedSession, setting: Setting) -> Report | None:
    first, last = session.plugged_at // HOUR + 1, _end(session) // HOUR - 1
    if last < first:
        return None
    values = (3 * setting.value,) * math.ceil(session.wh / UNIT_WH)
    return Report(str(session.line), session.driver, first, last, values, _rate(session, setting))


def _scenario(block: list[Report], everyone: list[Report], setting: Setting) -> Scenario:
    first = min(each.arrival for each in block)
    end = max(each.departure for each in block) + 1
    curves = [
        CostCurve((3 * setting.prices[s],), 3 * setting.extra_car_cost) for s in range(first, end)
    ]
    history = [each for each in everyone if 0 < first - each.arrival <= FORECAST_DAYS * DAY_SLOTS]
    return Scenario(Supply(first, curves), block, history, horizon=LONGEST_STAY, memory=DAY_SLOTS)
