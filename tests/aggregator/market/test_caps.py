"""An enrolment's cap, and the tiers that a household's chargers share."""

import pytest

from aggregator.access.cap import enrolment_for
from charger_agent.logic.home import Wiring
from hw.sim.car import steady_car
from tests.aggregator.market.nights import NIGHT, car
from tests.support.world import TERMS, World, about, costs_by_hour, habit, kwh_by_price


def test_the_default_cap_is_12_kw():
    world = World(costs_by_hour(NIGHT), Wiring(phases=3, max_amps=32), a=habit(7, (30, 40)))
    home = world.plug_in("a", 0.5, steady_car(22, 3))
    assert kwh_by_price(world.unplug("a", 7)) == about({8: 12, 10: 12, 12: 6})
    assert home.kwh(4, 5) == pytest.approx(12, abs=0.1)
    assert home.most_watts(0, 7) <= 18 * 690, "the first whole current that reaches the cap"
    assert world.doubts() == []


def test_a_cap_can_be_changed_while_the_market_runs():
    world = World(costs_by_hour(NIGHT), Wiring(max_amps=32), a=habit(7))
    world.run_until(0.1)
    world.street.aggregator.chargers = {"a": enrolment_for(TERMS, "a", kw=4.6)}
    home = world.plug_in("a", 0.5, steady_car(7.36))
    assert kwh_by_price(world.unplug("a", 7)) == about({8: 4.6, 10: 4.4})
    assert home.most_watts(0, 7) == 4600
    assert world.doubts() == []


def two_cars(prices, step):
    enrolled = {name: enrolment_for(TERMS, "home") for name in "ab"}
    wish = habit(5, (3, 40))
    world = World(costs_by_hour(prices, step), enrolled=enrolled, a=wish, b=wish)
    for name in "ab":
        world.plug_in(name, 0.5, car())
    return world


@pytest.mark.parametrize("order", ["ab", "ba"])
def test_a_household_has_each_tier_once_in_the_order_of_its_bills(order):
    world = two_cars([30, 30, 10, 15, 30], step=4)
    first, second = world.unplug(order[0], 4.5), world.unplug(order[1], 5)
    assert (kwh_by_price(first), kwh_by_price(second)) == (about({10: 3}), about({14: 3}))
    assert world.doubts() == []


def test_a_second_car_takes_another_slot_when_the_next_tier_is_dearer():
    world = two_cars([30, 30, 10, 15, 30], step=10)
    assert kwh_by_price(*world.unplug_all("ab", 5)) == about({10: 3, 15: 3})
    assert world.doubts() == []
