"""The early warning that the car will be short, and its cause."""

import pytest

from aggregator.access.cap import enrolment_for
from charger_agent.logic.home import Wiring
from charger_agent.logic.outlook import Shortage, outlook
from charger_agent.wording import warning
from hw.sim.car import Car, steady_car
from tests.support.world import TERMS, World, costs_by_hour, habit

FLAT = costs_by_hour([10])


def plugged(costs=FLAT, by=7, car=None, **setup):
    """At 00:30, for 9 kWh, on 3.68 kW unless told."""
    world = World(costs, a=habit(by), **setup)
    world.plug_in("a", 0.5, car)
    return world


def seen(world, hour=1.2, **flags):
    """The energy expected, the cause, and what the page advises."""
    world.run_until(hour)
    house = world["a"]
    expected = outlook(house.session, house.agent.home, TERMS, world.now, **flags)
    warned = warning(expected, house.session.need, "EUR")
    return expected.wh, expected.shortage, warned and warned[1]


def energy(kw, hours):
    """Less the five seconds that a plug takes to count."""
    return pytest.approx(1000 * kw * (hours - 5 / 3600), abs=3)


def test_no_warning_when_all_is_well():
    assert seen(plugged()) == (9000, None, None)


@pytest.mark.parametrize("published_until", [None, 2])
def test_the_price_is_named_with_the_limit_that_would_do(published_until):
    wh, cause, advice = seen(plugged(costs_by_hour([10, 10, 50], published_until=published_until)))
    assert (wh, cause) == (energy(3.68, 1.5), Shortage.PRICE)
    assert "50.01 EUR" in advice


def test_time_is_named_when_full_power_is_not_enough():
    wh, cause, advice = seen(plugged(by=2))
    assert (wh, cause) == (energy(3.68, 1.5), Shortage.TIME)
    assert "too little time, even at 3.68 kW" in advice


def test_a_low_cap_is_named():
    wh, cause, advice = seen(plugged(by=3, enrolled={"a": enrolment_for(TERMS, "a", kw=2.3)}))
    assert (wh, cause) == (energy(2.3, 2.5), Shortage.CAP)
    assert "at most 2.3 kW" in advice


@pytest.mark.parametrize("phases", [1, 3])
def test_a_slow_car_is_named(phases):
    wh, cause, advice = seen(plugged(by=3, car=steady_car(2.3), wiring=Wiring(phases=phases)))
    assert (wh, cause) == (energy(2.3, 2.5), Shortage.SLOW_CAR)
    assert "takes only 2.3 kW" in advice


def test_a_car_that_takes_nothing_is_named():
    world = plugged(costs_by_hour([10, 11, 12, 13]), car=Car(stored_wh=60_000))
    assert seen(world)[1] is Shortage.CAR


def test_the_homes_limit_is_named():
    world = plugged(costs_by_hour([10, 11, 12, 13]))
    world["a"].limit_w = 500
    assert seen(world)[1] is Shortage.LIMIT


def test_a_fault_is_named_while_it_lasts_and_for_the_time_that_it_cost():
    world = plugged(costs_by_hour([10, 11, 12, 13]), by=4)
    world["a"].wallbox.set_fault("error", True)
    assert seen(world)[1] is Shortage.FAULT
    world.run_until(3)
    world["a"].wallbox.set_fault("error", False)
    wh, cause, advice = seen(world, 3.2)
    assert (wh, cause) == (pytest.approx(3680, abs=10), Shortage.FAULT)
    assert "fault of the wallbox" in advice


def test_a_fault_that_leaves_time_enough_is_forgotten():
    world = plugged(costs_by_hour([10, 11, 12, 13]))
    world["a"].wallbox.set_fault("error", True)
    world.run_until(3)
    world["a"].wallbox.set_fault("error", False)
    assert seen(world, 3.2) == (9000, None, None)


def test_a_silent_wallbox_is_named():
    assert seen(plugged(), wallbox_answers=False)[1] is Shortage.FAULT
