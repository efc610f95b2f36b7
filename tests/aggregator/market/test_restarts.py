"""Any setting that may change between restarts can change at any hour."""

from dataclasses import replace

import msgspec
import pytest

from aggregator.mechanism import MECHANISMS
from protocol.money import MILLION
from tests.aggregator.market.nights import NIGHT, car
from tests.support.world import World, about, costs_by_hour, habit

PRICES = (NIGHT + [22] * 15) * 6
HOUR = 3600


def rules(**changed):
    return lambda setup: replace(setup, rules=replace(setup.rules, **changed))


def terms(**changed):
    return lambda setup: rules(terms=msgspec.structs.replace(setup.rules.terms, **changed))(setup)


def mechanism(name, alpha=1):
    return rules(mechanism=replace(MECHANISMS[name], alpha=alpha), mechanism_name=name)


def supply(**options):
    return lambda setup: replace(setup, costs=costs_by_hour(PRICES, **options))


CHANGES = {
    "no memory": rules(memory_seconds=0),
    "a week's memory": rules(memory_seconds=168 * HOUR),
    "short horizon": terms(longest_stay_seconds=8 * HOUR),
    "long horizon": terms(longest_stay_seconds=96 * HOUR),
    "paper": mechanism("paper"),
    "exact": mechanism("exact"),
    "alpha": mechanism("forecast", alpha=1.2),
    "gate": rules(gate_seconds=600),
    "scarcity cap": rules(scarcity_cap=MILLION),
    "standard rate": terms(standard_rate=45 * MILLION),
    "late stop": terms(late_stop_wh=10),
    "limit": supply(step=1, limit=2),
    "flat costs": supply(),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_setting_changes_back_and_forth_with_cars_plugged_in_and_away(change):
    world = World(costs_by_hour(PRICES, step=1, limit=4), a=habit(7), b=habit(7))
    world.poll_seconds, server = 900, world.street.aggregator
    usual, other = server.setup, CHANGES[change](server.setup)

    def restart(hour, setup):
        world.run_until(hour)
        server.start(setup)

    for day, (first, second) in ((0, (other, usual)), (24, (usual, other))):
        for name in "ab":
            world.plug_in(name, day + 0.6, car())
        restart(day + 1.9, first)
        restart(day + 3.5, second)
        restart(day + 4.99, first)
        bills = world.unplug_all("ab", day + 7)
        assert [bill.billed_wh / 1000 for bill in bills] == about([9, 9])
        assert [bill.outside for bill in bills] == [(), ()]
        restart(day + 13, second)
        restart(day + 24, first)
    world.run_until(49)
    assert world.market.next_gate > world.now
    assert world.doubts() == []
