"""The lessor, message by message."""

import itertools

from aggregator.market.limit.lessor import Lessor
from protocol.messages import LeaseRequest, Rank, WallboxLimits, Want

LIMIT = 7400
BOX = WallboxLimits(least_watts=1380, most_watts=7360, hold_seconds=60)
ALL = Want(rank=Rank.PLAN, watts_per_amp=230, least_amps=6, amps=32, most_amps=32)


class Street:
    def __init__(self, *names):
        self.lessor = Lessor({}, lambda: 100, lambda *_: (0, 0))
        self.lessor.enrol(names)
        self.leases, self._numbers = {}, itertools.count(1)
        for name in names * 3:
            self.ask(name)

    def ask(self, name, want=None, holding_watts=0, share_after=1100):
        took = self.leases[name].serial if name in self.leases else 0
        request = LeaseRequest(
            number=next(self._numbers),
            took=took,
            holding_watts=holding_watts,
            share_after=share_after,
            wallbox=BOX,
            want=want,
        )
        self.lessor.hear(name, request)
        self.lessor.set_limits(LIMIT, None)
        self.leases |= dict(self.lessor.round(0, LIMIT))
        return {name: each.watts for name, each in self.leases.items()}


def test_a_share_that_is_set_aside_is_not_lent_to_its_owner_until_the_others_have_given_way():
    street = Street("a", "b")
    assert street.ask("a", ALL) == {"a": 7360, "b": 0}
    assert street.ask("b", ALL, share_after=300) == {"a": 3680, "b": 0}
    street.ask("a", ALL, holding_watts=3680)
    assert street.leases["b"].watts == 3680
