"""The live scheduler against a linear program."""

import random

import highspy
import numpy as np
import pytest

from aggregator.mechanism import CostCurve, Report, Supply
from aggregator.mechanism.energy_schedule import NO_LIMIT, Block, Feeder, Job, schedule_energy

UNIT, TIERS = 3000, 20
FIRM = 10_000
"""Above every cost."""


def street(seed, firm):
    draw = random.Random(seed)
    slots = draw.randint(1, 6)
    curves = [CostCurve((draw.randint(-5, 30),), draw.choice([0, 1, 4])) for _ in range(slots)]
    taken = [draw.choice([0, draw.randint(0, 5000)]) for _ in curves]
    limits = [draw.choice([NO_LIMIT, wh + draw.randint(0, 9000)]) for wh in taken]
    tiers = [draw.randint(2400, UNIT)] + [UNIT] * (slots - 1)
    jobs = []
    for _ in range(draw.randint(1, 5)):
        first = draw.randrange(slots)
        room = [draw.randint(0, 7400) for _ in range(draw.randint(1, slots - first))]
        values = sorted((draw.randint(0, 40) for _ in range(draw.randint(1, 2))), reverse=True)
        blocks = [Block(draw.randint(0, sum(room) // 2), value, firm) for value in values]
        jobs.append(Job(first, room, blocks, draw.random() < 0.5))
    return Feeder(Supply(0, curves), UNIT, tiers, taken, limits), jobs


def worth(block):
    return FIRM + block.value * FIRM if block.firm else block.value


def bands(feeder, slot):
    """The cost and the free watt-hours of each tier."""
    width, taken, limit = feeder.tier_wh[slot], feeder.taken_wh[slot], feeder.limit_wh[slot]
    for tier in range(TIERS):
        free = min(limit, (tier + 1) * width) - max(taken, tier * width)
        yield feeder.supply[slot].cost(tier + 1), max(0, free)


def best_welfare(feeder, jobs):
    slots, columns = len(feeder.tier_wh), []
    for row, job in enumerate(jobs, slots):
        columns += [(-worth(block), block.wh, {row: 1}) for block in job.blocks]
        columns += [(0, wh, {row: -1, s: 1}) for s, wh in enumerate(job.room, job.first_slot)]
    for slot in range(slots):
        columns += [(cost, wh, {slot: -1}) for cost, wh in bands(feeder, slot)]
    solver, rows = highspy.Highs(), slots + len(jobs)
    solver.silent()
    for _ in range(rows):
        solver.addRow(0, 0, 0, [], [])
    for cost, wh, entries in columns:
        solver.addCol(cost, 0, wh, len(entries), list(entries), list(entries.values()))
    solver.run()
    assert solver.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return -solver.getObjectiveValue()


def filled(wh, steps):
    total = 0
    for amount, room in steps:
        total, wh = total + amount * min(wh, room), max(0, wh - room)
    assert wh == 0, "more was placed than is wanted, or than fits"
    return total


def welfare(feeder, jobs, placed):
    value, load = 0, np.zeros(len(feeder.tier_wh), np.int64)
    for job, (amounts, _) in zip(jobs, placed, strict=True):
        assert all(0 <= wh <= room for wh, room in zip(amounts, job.room, strict=True))
        value += filled(sum(amounts), [(worth(block), block.wh) for block in job.blocks])
        load[job.first_slot : job.first_slot + len(amounts)] += amounts
    return value - sum(filled(wh, bands(feeder, slot)) for slot, wh in enumerate(load.tolist()))


@pytest.mark.parametrize("firm", [True, False])
def test_the_schedule_is_as_good_as_the_best(firm):
    for seed in range(150):
        feeder, jobs = street(seed, firm)
        placed, _ = schedule_energy(feeder, jobs)
        best = pytest.approx(best_welfare(feeder, jobs), abs=0.5)
        assert welfare(feeder, jobs, placed) == best, seed
        if firm:
            wanted = [sum(block.wh for block in job.blocks) for job in jobs]
            assert [sum(each.wh) + each.blocked_wh for each in placed] == wanted, seed


@pytest.mark.parametrize(("room", "placed"), [([UNIT, UNIT], [UNIT, 0]), ([0, UNIT], [0, UNIT])])
def test_an_expected_car_moves_a_real_one_but_never_displaces_it(room, placed):
    supply = Supply(0, [CostCurve((12,)), CostCurve((10,))])
    feeder = Feeder(supply, UNIT, [UNIT] * 2, [0, 0], [UNIT] * 2)
    futures = [[Report("later", "later", 1, 1, (99,))]]
    (found,), _ = schedule_energy(feeder, [Job(0, room, [Block(UNIT, 20, True)])], futures)
    assert found == (placed, 0)
