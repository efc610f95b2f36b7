"""Whatever the driver does, energy costs what it cost in the minutes in which it flowed."""

import pytest

from hw.sim.car import steady_car
from protocol.billing import SMALLEST_LINE_WH, is_empty
from tests.aggregator.market.nights import EAGER, car, night
from tests.support.world import about, at, charged_hours, habit, kwh_by_price


def test_a_larger_need_has_only_the_room_from_then_on():
    world, _ = night(habit(7, (3, 40)))
    world.change("a", 5.5, must_wh=30_000)
    bill = world.unplug("a", 7)
    assert kwh_by_price(bill) == about({8: 3, 12: 1.84, 35: 3.68})
    assert charged_hours(bill) == [4, 5, 6]
    assert world.doubts() == []


def test_asking_late_does_not_buy_the_cheap_hours():
    world, _ = night(habit(7, (0, 40)))
    world.change("a", 6, must_wh=3000)
    assert kwh_by_price(world.unplug("a", 7)) == about({35: 3})


def test_a_smaller_need_pays_for_what_is_in_as_if_the_car_had_left():
    world, _ = night(EAGER)
    world.change("a", 3.5, must_wh=0, extra_wh=0)
    assert kwh_by_price(world.unplug("a", 7)) == about({18: 3.68, 10: 1.84})
    assert world.doubts() == []


def test_hurrying_energy_in_and_then_relenting_gains_nothing():
    world, _ = night(habit(3))
    world.change("a", 2.99, leave_at=at(9))
    assert kwh_by_price(world.unplug("a", 9)) == about({25: 1.64, 20: 3.68, 18: 3.68})
    assert world.doubts() == []


def test_staying_past_the_leaving_time_lends_no_room():
    world, _ = night(habit(7, (3, 40)))
    assert kwh_by_price(world.unplug("a", 7.4)) == about({8: 3})


def test_an_earlier_leaving_time_is_planned_for():
    world, _ = night(EAGER)
    world.change("a", 0.6, leave_at=at(4))
    assert kwh_by_price(world.unplug("a", 4)) == about({10: 3.68, 18: 3.68, 20: 1.64})


@pytest.mark.parametrize(
    ("hour", "expected"), [(4, {18: 3.68, 10: 3.68}), (4.1, {18: 3.68, 10: 3.68, 8: 0.368})]
)
def test_leaving_early_pays_for_the_minutes_stayed(hour, expected):
    world, _ = night(EAGER)
    assert kwh_by_price(world.unplug("a", hour)) == about(expected)


def test_a_need_above_what_the_battery_holds_buys_no_later_room():
    world, _ = night(EAGER, plugged=car(room_kwh=4.5))
    assert kwh_by_price(world.unplug("a", 7)) == about({18: 3.68, 10: 0.82})
    assert world.doubts() == []


def test_room_that_the_car_refused_is_gone():
    world, home = night()
    world.run_until(1)
    home.home.limit_car(0)
    world.run_until(6)
    home.home.limit_car(3680)
    assert kwh_by_price(world.unplug("a", 7)) == about({35: 3.68})
    assert world.doubts() == []


def test_a_delayed_report_has_no_room_from_before_it_came():
    world, home = night(habit(20), online=False)
    world.run_until(4.5)
    home.online = True
    assert kwh_by_price(world.unplug("a", 20)) == about({5: 3.68, 8: 1.84, 12: 3.48})


def test_the_trial_offer_of_an_ended_leg_has_no_line_of_its_own():
    world, home = night(plugged=steady_car(3.3))
    world.change("a", 1, must_wh=3000)
    bill = world.unplug("a", 7)
    assert 0 < home.kwh(0, 1) < SMALLEST_LINE_WH / 1000
    assert [line.wh for line in bill.units + bill.outside] == [pytest.approx(3000, abs=5)]
    assert bill.total == pytest.approx(1e6 * (25 * home.kwh(0, 1) + 8 * home.kwh(1, 7)), rel=0.003)


def test_a_stay_with_no_energy_has_an_empty_bill():
    world, _ = night(habit(7, (9, 4)))
    assert is_empty(world.unplug("a", 7))
