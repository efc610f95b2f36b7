"""Cars that are short at the leaving time, stay for days, or are plugged in again."""

from msgspec.structs import replace

from service.local_time import Days
from tests.aggregator.market.nights import EAGER, car, night
from tests.support.world import about, at, habit, kwh_by_price, unit_price


def test_overdue_energy_comes_at_once_at_the_prices_of_its_minutes():
    world, home = night(hour=6, prices=[35] * 7 + [30, 22] + [5] * 20)
    world.unplug("a", 12)
    assert home.kwh(6, 8.5) == about(9)
    assert kwh_by_price(*home.bills) == about({35: 3.68, 30: 3.68, 22: 1.64})
    assert world.doubts() == []


def test_overdue_energy_waits_only_until_the_price_allows():
    world, home = night(hour=6, prices=[10] * 7 + [50, 50, 30, 30, 5])
    world.unplug("a", 14)
    assert home.kwh(7, 9) == about(0)
    assert kwh_by_price(*home.bills) == about({10: 3.68, 30: 5.32})
    assert world.doubts() == []


def test_a_car_still_here_after_half_an_hour_reports_what_is_missing():
    world, home = night(EAGER)
    world.run_until(7.45)
    assert len(home.sessions) == 1
    world.run_until(7.55)
    first, second = home.sessions.values()
    assert first.bill.billed_wh / 1000 == about(14.72)
    (demand,) = second.report.demands
    assert (demand.wh / 1000, demand.value) == (about(18 - 14.72), unit_price(19))
    assert second.report.leave_at == at(31)
    assert second.metering.start_wh == first.metering.latest.meter_wh


def test_each_leaving_time_gets_its_need_less_what_has_gone_in():
    monday = replace(habit(7, (3, 40)), days=Days([0]))
    thursday = replace(habit(7, (30, 40)), days=Days([3]))
    world, home = night([monday, thursday])
    world.unplug("a", 72 + 7)
    assert (home.kwh(0, 7), home.kwh(0, 72 + 7)) == about((3, 30))
    assert sum(bill.billed_wh for bill in home.bills) / 1000 == about(30)
    assert world.doubts() == []


def test_a_need_for_this_stay_only_ends_at_its_leaving_time():
    world, home = night()
    world.change("a", 0.6, leave_at=at(2), must_wh=3000)
    world.unplug("a", 7)
    assert kwh_by_price(*home.bills) == about({20: 3, 8: 3.68, 10: 2.32})


def test_a_stay_is_capped_and_goes_on_as_a_new_session():
    world, home = night(prices=[50] * 60 + [10])
    world.change("a", 0.6, leave_at=at(70))
    world.run_until(1)
    assert home.session.plan.leave_at == home.session.metering.plugged_at + 48 * 3600
    assert kwh_by_price(world.unplug("a", 70)) == about({10: 9})
    assert len(home.sessions) == 2


def replug(world, hour, minutes):
    world.run_until(hour)
    world["a"].home.unplug()
    world.plug_in("a", hour + minutes / 60, car())


def test_after_a_replug_the_session_goes_on_without_the_minutes_away():
    world, home = night()
    replug(world, 3.5, minutes=3)
    bill = world.unplug("a", 7)
    assert len(home.sessions) == 1
    assert kwh_by_price(bill) == about({8: 3.68, 10: 3.68 - 0.184, 12: 1.64 + 0.184})
    assert world.doubts() == []


def test_a_car_that_was_away_for_longer_has_a_new_need():
    world, home = night()
    replug(world, 3.5, minutes=6)
    world.unplug("a", 7)
    assert [bill.billed_wh / 1000 for bill in home.bills] == about([1.84, 9])


def test_a_bill_waits_for_a_replug_only_if_energy_is_still_to_come():
    for hour, waits in ((3.5, True), (6.5, False)):
        world, home = night()
        world.run_until(hour)
        home.home.unplug()
        world.run_until(hour + 1 / 60)
        assert (home.bill is None) == waits
        world.run_until(hour + 5.2 / 60)
        assert home.bill is not None


def test_a_replug_after_the_bill_does_not_buy_the_need_again():
    world, home = night()
    replug(world, 6.1, minutes=2)
    world.unplug("a", 7)
    assert home.kwh(0, 7) == about(9)
