"""Whoever misses a change of shares, those that may be in use never pass the limit."""

import random

import pytest

from aggregator.market.limit.account import Record
from aggregator.market.limit.handover import Period, hand_over
from aggregator.market.limit.shares import divide
from protocol.messages import WallboxLimits
from protocol.share import TURN_SECONDS, Allotment, Share

BOXES = [WallboxLimits(least, 11_040, 60) for least in (1380, 4140)]


def tell(limit, records, silent):
    due = divide(limit, {name: each.wallbox for name, each in records.items()})
    told = hand_over(due, records, silent, Period(limit, 0))
    for name in records.keys() - silent:
        records[name] = records[name].with_offer(Allotment(told[name]))
    return due, told


def confirm(records, told, names):
    records |= {name: Record(records[name].wallbox, Allotment(told[name])) for name in names}


def most_in_use(records):
    shares = [each.shares_between(0, 0) for each in records.values()]
    moments = range(0, 60 * TURN_SECONDS, TURN_SECONDS)
    return max(sum(max(s.watts_at(at) for s in own) for own in shares) for at in moments)


@pytest.mark.parametrize("seed", range(60))
def test_no_order_of_changes_and_losses_passes_the_limit_and_all_get_their_due(seed):
    chance, records = random.Random(seed), {}
    limit = chance.choice((5000, 7400, 11_000, 22_000))
    for step in range(20):
        if len(records) < 6 and (not step or chance.random() < 0.4):
            records[f"{chance.random()}"] = Record(chance.choice(BOXES), Allotment(Share(0)))
        limit += chance.choice((0, 0, 0, 1500))
        silent = {name for name in records if chance.random() < 0.25}
        _, told = tell(limit, records, silent)
        assert most_in_use(records) <= limit
        confirm(records, told, [n for n in records if n not in silent and chance.random() < 0.7])

    for _ in range(2):
        due, told = tell(limit, records, set())
        confirm(records, told, list(records))
    assert told == due
