"""Energy outside the auction, and nights with no link, no agent or no aggregator."""

import pytest

from charger_agent.logic.requests import StartCharging, StopCharging
from protocol.money import MILLION
from tests.aggregator.market.nights import EAGER, EAGER_BILL, NIGHT, car, night
from tests.support.world import (
    SLOT_ZERO,
    World,
    about,
    costs_by_hour,
    habit,
    kwh_by_price,
    unit_price,
)


def charge_now(world, wh=None):
    world["a"].agent.request(world.now, StartCharging(world["a"].session.id, wh))


@pytest.mark.parametrize(("hour", "price"), [(1.1, 30), (6.1, 35)])
def test_charge_now_costs_the_higher_of_the_standard_rate_and_the_slots_price(hour, price):
    world, _ = night(hour=hour)
    charge_now(world, 2000)
    (line,) = world.unplug("a", 7).outside
    assert (line.wh / 1000, line.price, line.cause) == (about(2), unit_price(price), "charge_now")
    assert world.doubts() == []


def test_charge_now_ends_by_itself_and_counts_towards_the_need():
    world, _ = night(EAGER, hour=0.1)
    charge_now(world)
    assert kwh_by_price(world.unplug("a", 7)) == about({30: 9, 8: 3.68, 10: 3.68, 12: 1.64})
    assert world.doubts() == []


def test_charge_now_uses_up_the_room_of_its_minutes():
    world, _ = night(habit(7, (5, 40)), hour=4)
    charge_now(world, 1840)
    assert kwh_by_price(world.unplug("a", 7)) == about({30: 1.84, 8: 1.84, 12: 1.32})


def test_charge_now_works_with_no_link_and_can_be_stopped():
    world, home = night(hour=0.1, online=False)
    charge_now(world)
    world.run_until(0.6)
    home.agent.request(world.now, StopCharging(home.session.id))
    world.run_until(1.5)
    assert home.session.metering.total_wh == pytest.approx(1830, abs=10)


@pytest.mark.parametrize("days", [0.5, 4, 14])
def test_outside_energy_never_costs_less_for_being_reported_late(days):
    world, home = night(hour=6.1, online=False)
    charge_now(world, 2000)
    assert world.unplug("a", 6.65) is None
    world.run_until(24 * days)
    home.online = True
    world.run_until(24 * days + 0.1)
    assert kwh_by_price(home.bill) == about({35: 2})
    assert world.doubts() == []


def test_energy_that_nobody_commanded_is_outside_the_auction():
    world, home = night(habit(7, (9, 15)), hour=0.1)
    home.wallbox.offer(10)
    home.wallbox.set_fault("deaf", True)
    bill = world.unplug("a", 0.9)
    (line,) = bill.outside
    assert (bill.units, line.price, line.cause) == ((), unit_price(30), "uncommanded")
    assert bill.billed_wh == home.wallbox.meter_wh - 1_000_000 > 1800
    assert world.doubts() == []


def test_energy_from_the_failsafe_says_what_it_was():
    world, home = night()
    world.run_until(1)
    home.home.agent_off()
    world.run_until(2)
    home.home.agent_on()
    bill = world.unplug("a", 7)
    failsafe_kwh = 1.38 * 59 / 60  # 6 A, once the watchdog's minute is over.
    assert {line.cause for line in bill.outside} == {"failsafe"}
    assert kwh_by_price(bill) == about(
        {30: failsafe_kwh, 8: 3.68, 10: 3.68, 12: 1.64 - failsafe_kwh}
    )
    assert world.doubts() == []


def test_failsafe_energy_is_billed_in_its_own_hour_however_long_the_car_had_waited():
    world, home = night(habit(9, (3, 40)), prices=[25, 90, 90, 90, 50, 90, 90, 5])
    home.online = False
    world.run_until(4)
    home.home.agent_off()
    world.run_until(5)
    home.home.agent_on()
    home.online = True
    failsafe_kwh = 1.38 * 59 / 60
    assert kwh_by_price(world.unplug("a", 9)) == about({50: failsafe_kwh, 5: 3 - failsafe_kwh})
    assert world.doubts() == []


def test_with_the_link_lost_the_last_plan_is_followed_and_billed_as_planned():
    world, home = night(EAGER)
    world.run_until(1.5)
    home.online = False
    assert world.unplug("a", 7) is None
    world.run_until(100)
    home.online = True
    world.run_until(100.1)
    assert (kwh_by_price(home.bill), home.bill.outside) == (about(EAGER_BILL), ())
    assert world.doubts() == []


def test_with_no_plan_the_must_have_energy_comes_in_time():
    world, home = night(EAGER, prices=[10], online=False)
    world.unplug("a", 7)
    assert (home.kwh(0, 7), home.wallbox.starts) == (about(9), 1)
    home.online = True
    world.run_until(8)
    assert home.bill.units == ()
    assert home.bill.total == pytest.approx(30 * 9 * MILLION, rel=0.001)
    assert world.doubts() == []


def test_missed_slots_get_the_prices_that_they_would_have_had():
    def street(down):
        world = World(costs_by_hour(NIGHT, step=3), a=habit(7), b=habit(6.9), c=habit(7))
        for name in "abc":
            world.plug_in(name, 0.5, car())
        world.run_until(1.5)
        world.market_up = not down
        world.run_until(4.6)
        world.market_up = True
        bills = world.unplug_all("abc", 7)
        assert world.doubts() == []
        assert [bill.billed_wh / 1000 for bill in bills] == about([9] * 3)
        missed = [each.slot - SLOT_ZERO for each in world.cleared if each.missed]
        return [bill.prices for bill in bills], [bill.total for bill in bills], missed

    prices, totals, _ = street(down=False)
    assert street(down=True) == (prices, pytest.approx(totals, rel=0.002), [2, 3, 4])
