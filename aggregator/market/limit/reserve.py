"""Planning under a limit that cannot all be counted on.

Whole amps never quite fill a limit, and a silent charger's share is lost. So energy goes into that
last part of a slot only when it fits nowhere else.
"""

from collections.abc import Sequence
from dataclasses import replace
from operator import add, sub

from aggregator.mechanism import Futures
from aggregator.mechanism.energy_schedule import (
    NO_LIMIT,
    Block,
    Feeder,
    Job,
    Placed,
    schedule_energy,
)

USABLE = 0.96
SLICES = 8
"""When not all fits, cars that value their energy alike are served in this many rounds."""


def schedule_with_reserve(
    feeder: Feeder, jobs: Sequence[Job], futures: Futures, set_aside_wh: Sequence[int]
) -> tuple[list[Placed], list[int]]:
    sure = [
        wh if wh == NO_LIMIT else max(0, int(USABLE * (wh - lost)))
        for wh, lost in zip(feeder.limit_wh, set_aside_wh, strict=True)
    ]
    cautious = replace(feeder, limit_wh=sure)
    placed, expected = schedule_energy(cautious, jobs, futures)
    if not any(each.blocked_wh for each in placed):
        return placed, expected
    if len(jobs) > 1:
        placed, expected = schedule_energy(cautious, jobs, futures, SLICES)

    short = [index for index, each in enumerate(placed) if each.blocked_wh]
    taken = list(feeder.taken_wh)
    for job, (amounts, _) in zip(jobs, placed, strict=True):
        for index, wh in enumerate(amounts, job.first_slot - feeder.supply.first_slot):
            taken[index] += wh
    rest = [_remainder(jobs[index], placed[index]) for index in short]
    more = schedule_energy(replace(feeder, taken_wh=taken), rest)[0] if rest else []
    for index, extra in zip(short, more, strict=True):
        placed[index] = Placed(list(map(add, placed[index].wh, extra.wh)), extra.blocked_wh)
    return placed, expected


def _remainder(job: Job, placed: Placed) -> Job:
    """What was blocked is its least valued energy."""
    blocks: list[Block] = []
    left = placed.blocked_wh
    for block in reversed(job.blocks):
        if wh := min(left, block.wh):
            blocks.insert(0, block._replace(wh=wh))
        left -= wh
    return Job(job.first_slot, list(map(sub, job.room, placed.wh)), blocks, job.charging)
