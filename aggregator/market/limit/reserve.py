"""Planning under a limit that cannot all be counted on.

Whole amps never quite fill a limit, and a silent charger's share is lost. So energy goes into that
last part of a slot only when it fits nowhere else.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import add, sub
from typing import NamedTuple

from aggregator.mechanism import CostCurve, Futures, Supply
from aggregator.mechanism.energy_schedule import (
    NO_LIMIT,
    Block,
    Feeder,
    Job,
    Placed,
    schedule_energy,
)
from protocol.share import TURN_SECONDS

USABLE = 0.96
SLICES = 8
"""When not all fits, cars that value their energy alike are served in this many rounds."""
SPARE_SECONDS = 2 * TURN_SECONDS
"""The time between turns can be lost to one restart, so the last of it is kept for making up."""


class Stretch(NamedTuple):
    start: int
    end: int
    watts: int


Leftover = Mapping[int, Sequence[Stretch]]
"""By slot, what the limit leaves beside the silent chargers' shares. Empty if none is silent."""


def sure_job(job: Job, leftover: Leftover, stay: Stretch, least_watts: int) -> Job:
    """A car cannot go faster between the silent ones' turns, nor charge under its least current."""
    room, until = list(job.room), stay.end - SPARE_SECONDS
    for index in range(len(room)):
        stretches = leftover.get(job.first_slot + index, ())
        if any(each.watts < max(stay.watts, least_watts) for each in stretches):
            usable = sum(
                min(watts, stay.watts) * max(0, min(end, until) - max(start, stay.start))
                for start, end, watts in stretches
                if watts >= least_watts
            )
            room[index] = min(room[index], usable // 3600)
    return replace(job, room=room)


def schedule_with_reserve(
    feeder: Feeder,
    jobs: Sequence[Job],
    sure_jobs: Sequence[Job],
    futures: Futures,
    leftover: Leftover,
    parts: Mapping[int, float],
) -> tuple[list[Placed], list[int]]:
    """`parts` has, for a slot that ends after every plan, the part of it that the plans can use."""
    sure = []
    for slot, wh in enumerate(feeder.limit_wh, feeder.supply.first_slot):
        if slot in leftover:
            wh = sum(watts * (end - start) for start, end, watts in leftover[slot]) // 3600
        elif slot in parts and wh != NO_LIMIT:
            wh = int(parts[slot] * wh)
        sure.append(wh if wh == NO_LIMIT else int(USABLE * wh))
    cautious = replace(feeder, limit_wh=sure)
    placed, expected = schedule_energy(cautious, sure_jobs, futures)
    if not any(each.blocked_wh for each in placed):
        return placed, expected
    if len(jobs) > 1:
        placed, expected = schedule_energy(cautious, sure_jobs, futures, SLICES)

    short = [index for index, each in enumerate(placed) if each.blocked_wh]
    taken = list(feeder.taken_wh)
    for job, (amounts, _) in zip(jobs, placed, strict=True):
        for index, wh in enumerate(amounts, job.first_slot - feeder.supply.first_slot):
            taken[index] += wh
    rest = [_remainder(jobs[index], placed[index]) for index in short]
    supply = _soonest_first(feeder.supply) if leftover else feeder.supply
    more = schedule_energy(replace(feeder, supply=supply, taken_wh=taken), rest)[0] if rest else []
    for index, extra in zip(short, more, strict=True):
        placed[index] = Placed(list(map(add, placed[index].wh, extra.wh)), extra.blocked_wh)
    return placed, expected


def _soonest_first(supply: Supply) -> Supply:
    """What may not fit beside the silent ones' shares must not wait for a cheaper slot."""
    return Supply(supply.first_slot, [CostCurve((index,)) for index in range(len(supply.curves))])


def _remainder(job: Job, placed: Placed) -> Job:
    """What was blocked is its least valued energy."""
    blocks: list[Block] = []
    left = placed.blocked_wh
    for block in reversed(job.blocks):
        if wh := min(left, block.wh):
            blocks.insert(0, block._replace(wh=wh))
        left -= wh
    return Job(job.first_slot, list(map(sub, job.room, placed.wh)), blocks, job.charging)
