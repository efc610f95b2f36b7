"""What a live service adds to the mechanism, seen from a driver's side."""

import pytest
from msgspec.structs import replace

from charger_agent.logic.home import Wiring
from charger_agent.logic.requests import ChangeNeed, StartCharging, StopCharging
from charger_agent.logic.session import Reason
from hw.sim.car import Car
from protocol.money import MILLION
from tests.support.world import (
    SLOT_ZERO,
    World,
    at,
    charged_hours,
    costs_by_hour,
    habit,
    unit_price,
    unit_prices,
)

#        00  01  02  03  04 05  06  07  08
NIGHT = [25, 20, 18, 10, 8, 12, 35, 5, 22]


def about(wh):
    return pytest.approx(wh, abs=5)


def change(world, house, **need):
    session = house.session
    house.agent.request(world.now, ChangeNeed(session.id, replace(session.need, **need)))


@pytest.fixture
def world():
    world = World(costs_by_hour(NIGHT), a=habit(7, must=(9, 40), extra=(9, 19)))
    yield world
    assert all(each.differences == () for each in world["a"].sessions.values())


def test_a_night_from_plug_in_to_bill(world):
    home = world.plug_in("a", 0.5)
    quote = home.session.plan
    assert (quote.promised_wh, quote.expected_cost) == (12_000, unit_price(8 + 10 + 12 + 18))
    bill = world.unplug("a", 7.1)
    assert unit_prices(bill) == [8, 10, 12, 18]
    assert charged_hours(bill) == [2, 3, 4, 5]
    assert bill.billed_wh == home.wallbox.meter_wh - 1_000_000 == about(12_000)
    assert bill.outside == ()
    assert home.wallbox.starts == 1
    assert next(world.market.sessions()).differences == ()


@pytest.mark.parametrize(("minute", "first_hour"), [(58, 3), (59.5, 4)])
def test_a_report_counts_from_the_first_gate_after_it(world, minute, first_hour):
    assert world.plug_in("a", 2 + minute / 60).session.plan.first_slot == SLOT_ZERO + first_hour


def test_a_delayed_report_does_not_count_from_its_own_timestamp():
    world = World(costs_by_hour(NIGHT), a=habit(20))
    world.run_until(0.1)
    world["a"].online = False
    home = world.plug_in("a", 0.5)
    world.run_until(4.5)
    home.online = True
    assert unit_prices(world.unplug("a", 20)) == [5, 12, 22]


def test_the_last_slot_is_the_last_to_end_by_the_leaving_time():
    world = World(costs_by_hour(NIGHT), a=habit(7.9))
    world.plug_in("a", 0.5)
    assert unit_prices(world.unplug("a", 8.2)) == [8, 10, 12]


def test_a_stay_with_no_whole_slot_is_billed_nothing(world):
    assert world.plug_in("a", 6.2).session.reason is Reason.SHORT
    assert world.unplug("a", 7).total == 0


def test_a_larger_need_keeps_the_prices_but_gets_only_what_fits():
    world = World(costs_by_hour(NIGHT), a=habit(7, must=(3, 40)))
    home = world.plug_in("a", 0.5)
    world.run_until(5.5)
    change(world, home, must_wh=30_000)
    world.run_until(5.6)
    assert home.session.plan.promised_wh == 6000
    bill = world.unplug("a", 7)
    assert (charged_hours(bill), unit_prices(bill)) == ([4, 6], [8, 10])
    assert home.session.differences == ()


def test_a_smaller_need_still_pays_for_what_is_in(world):
    home = world.plug_in("a", 0.5)
    world.run_until(3.5)
    change(world, home, must_wh=0, extra_wh=0)
    bill = world.unplug("a", 7)
    assert 4400 < bill.billed_wh < 4700
    assert unit_prices(bill) == [8, 10]


def test_an_earlier_leaving_time_is_planned_for(world):
    home = world.plug_in("a", 0.5)
    change(world, home, leave_at=at(4))
    assert unit_prices(world.unplug("a", 4)) == [10, 18, 20]


def test_leaving_early_pays_the_prices_of_the_slots_stayed(world):
    world.plug_in("a", 0.5)
    assert unit_prices(world.unplug("a", 4)) == [10, 18]


def test_a_slot_left_midway_lends_its_price_only_to_its_own_energy(world):
    world.plug_in("a", 0.5)
    cheapest, second, third = world.unplug("a", 4 + 6 / 60).units
    assert (cheapest.price, second.price, third.price) == tuple(map(unit_price, (8, 10, 18)))
    assert 250 < cheapest.wh < 350
    assert (second.wh, third.wh) == (3000, pytest.approx(3000, abs=50))


def test_a_car_that_fills_up_pays_pro_rata(world):
    world.plug_in("a", 0.5, Car(battery_wh=40_000, stored_wh=35_500, taper_from=0.99))
    bill = world.unplug("a", 7)
    assert [(line.wh, line.price) for line in bill.units] == [
        (3000, unit_price(8)),
        (about(1500), unit_price(10)),
    ]


def test_energy_that_a_slow_car_did_not_take_is_planned_again():
    world = World(costs_by_hour(NIGHT), a=habit(7))
    home = world.plug_in("a", 0.5, Car(stored_wh=0, most_power_w=2300))
    bill = world.unplug("a", 7)
    assert (bill.billed_wh, charged_hours(bill)) == (about(9000), [3, 4, 5, 6])
    assert unit_prices(bill) == [8, 10, 12]
    assert home.session.differences == ()


def test_three_phases_cannot_go_slowly_enough_and_so_join_slots_in_pairs():
    world = World(costs_by_hour(NIGHT), Wiring(phases=3), a=habit(7))
    home = world.plug_in("a", 0.5, Car(stored_wh=0, phases=3, most_power_w=11_000))
    bill = world.unplug("a", 7)
    assert (bill.billed_wh, home.wallbox.starts, bill.outside) == (about(9000), 2, ())


@pytest.mark.parametrize(("hour", "price"), [(1.1, 30), (6.1, 35)])
def test_charge_now_costs_the_higher_of_the_standard_rate_and_the_slots_price(world, hour, price):
    home = world.plug_in("a", hour)
    home.agent.request(world.now, StartCharging(home.session.id, 2000))
    (line,) = world.unplug("a", 7).outside
    assert (line.wh, line.price) == (about(2000), unit_price(price))


def test_charge_now_ends_by_itself_and_counts_towards_the_need(world):
    home = world.plug_in("a", 0.1)
    home.agent.request(world.now, StartCharging(home.session.id))
    bill = world.unplug("a", 7)
    assert sum(line.wh for line in bill.outside) == about(9000)
    assert unit_prices(bill) == [8, 10, 12]
    assert bill.billed_wh == about(18_000)


def test_charge_now_works_with_no_link_and_can_be_stopped(world):
    world["a"].online = False
    home = world.plug_in("a", 0.1)
    home.agent.request(world.now, StartCharging(home.session.id))
    world.run_until(0.6)
    home.agent.request(world.now, StopCharging(home.session.id))
    world.run_until(1.5)
    assert home.session.metering.total_wh == pytest.approx(1830, abs=10)


def test_energy_that_nobody_commanded_is_outside_the_auction(world):
    home = world.plug_in("a", 0.1)
    home.wallbox.offer(10)
    home.wallbox.set_fault("deaf", True)
    bill = world.unplug("a", 0.9)
    assert (bill.units, bill.outside[0].price) == ((), unit_price(30))
    assert bill.billed_wh == home.wallbox.meter_wh - 1_000_000 > 1800


def test_with_the_link_lost_the_last_plan_is_followed_and_billed_as_planned(world):
    home = world.plug_in("a", 0.5)
    world.run_until(1.5)
    home.online = False
    assert world.unplug("a", 7) is None
    world.run_until(100)
    home.online = True
    world.run_until(100.1)
    assert (unit_prices(home.bill), home.bill.outside) == ([8, 10, 12, 18], ())


def test_with_no_plan_the_must_have_energy_comes_in_time(world):
    world["a"].online = False
    home = world.plug_in("a", 0.5)
    world.unplug("a", 7)
    assert home.wallbox.meter_wh - 1_000_000 == about(9000)
    assert home.wallbox.starts == 1
    home.online = True
    world.run_until(8)
    assert home.bill.units == ()
    assert home.bill.total == pytest.approx(30 * 9 * MILLION, rel=0.001)


def test_missed_slots_get_the_prices_that_they_would_have_had():
    def night(down):
        world = World(costs_by_hour(NIGHT, step=3), a=habit(7), b=habit(6.9), c=habit(7))
        for name in "abc":
            world.plug_in(name, 0.5)
        world.run_until(1.5)
        world.market_up = not down
        world.run_until(4.6)
        world.market_up = True
        bills = [world.unplug(name, 7 + n / 100) for n, name in enumerate("abc")]
        assert [world[name].session.differences for name in "abc"] == [()] * 3
        assert [bill.billed_wh for bill in bills] == [about(9000)] * 3
        missed = [each.slot - SLOT_ZERO for each in world.cleared if each.missed]
        return [(bill.prices, unit_prices(bill)) for bill in bills], missed

    steady, _ = night(down=False)
    assert night(down=True) == (steady, [2, 3, 4])


def test_a_car_still_here_and_short_reports_what_is_missing(world):
    home = world.plug_in("a", 0.5)
    world.run_until(8)
    first, second = home.sessions.values()
    assert first.bill.billed_wh == about(12_000)
    assert second.report.values == (unit_price(19),) * 2
    assert second.report.leave_at == at(31)
    assert second.metering.start_wh == first.metering.latest.meter_wh


def test_a_stay_is_capped_and_goes_on_as_a_new_session():
    world = World(costs_by_hour([50] * 60 + [10]), a=habit(7))
    home = world.plug_in("a", 0.5)
    change(world, home, leave_at=at(70))
    world.run_until(1)
    assert home.session.plan.last_slot == SLOT_ZERO + 48
    assert unit_prices(world.unplug("a", 70)) == [10, 10, 10]
    assert len(home.sessions) == 2


def test_a_promise_on_unpublished_costs_only_shrinks():
    world = World(costs_by_hour([25, 20, 18, 10, 45], published_until=4), a=habit(7, (18, 40)))
    home = world.plug_in("a", 0.5)
    promises = []
    for hour in range(1, 7):
        world.run_until(hour)
        promises.append(home.session.plan.promised_wh // 3000)
    assert promises == [6, 6, 6, 5, 4, 3]
    assert unit_prices(world.unplug("a", 7)) == [10, 18, 20]
