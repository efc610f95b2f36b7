"""A charger's side of a lease, message by message."""

from datetime import UTC

from charger_agent.logic.home import Home
from charger_agent.logic.tenant import Tenant
from protocol.messages import Lease, Rank, Want
from protocol.share import Allotment, Share
from tests.support.world import habit

SHARE = Allotment(Share(1000), silence_seconds=1100)
ALL = Want(rank=Rank.PLAN, watts_per_amp=230, least_amps=6, amps=16, most_amps=16)


def answer(request, serial, watts):
    return Lease(request=request.number, serial=serial, watts=watts, allotment=SHARE)


def test_a_late_lease_from_an_aggregator_that_has_been_replaced_is_not_taken():
    tenant = Tenant(Home([habit(7)], UTC), SHARE, uptime=0)
    first, second = (tenant.request(ALL, 0, at, at) for at in (0, 30))
    late = answer(second, serial=1, watts=3680)

    tenant.take(answer(first, serial=2, watts=None), 60)
    fresh = tenant.request(ALL, 0, 60, 60)
    tenant.take(late, 61)
    assert (fresh.took, tenant.access(61, 61, clock_is_right=True).watts) == (2, 0)

    tenant.take(answer(fresh, serial=3, watts=2300), 62)
    assert tenant.access(62, 62, clock_is_right=True).watts == 2300
