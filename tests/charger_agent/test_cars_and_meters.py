"""What real cars and meters do, against the real market."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from charger_agent.logic.car import CarSettings
from charger_agent.logic.home import Wiring
from charger_agent.logic.session import Reason
from hw.interfaces import MeterReading
from hw.sim.car import Car
from protocol.money import MILLION
from tests.support.world import World, costs_by_hour, habit, unit_prices

CHEAP_FROM_2 = [30, 30, 10, 11, 12, 30]


def night(prices=CHEAP_FROM_2, car=None, wiring=None, must=(9, 40), poll=10, **habits):
    world = World(costs_by_hour(prices), wiring, car=CarSettings(**habits), a=habit(7, must))
    world.poll_seconds = poll
    return world, world.plug_in("a", 0.5, car)


def settle(world, kwh=9, within=5):
    home = world["a"]
    bill = world.unplug("a", 7)
    assert (len(home.sessions), home.session.differences) == (1, ())
    assert (
        bill.billed_wh <= home.wallbox.meter_wh - 1_000_000 == pytest.approx(1000 * kwh, abs=within)
    )
    return bill


def test_a_sleeping_car_is_woken_and_its_flicker_is_no_unplug():
    world, home = night(car=Car(sleeps_after_seconds=600), poll=2)
    home.wallbox.set_fault("flicker", True)
    assert unit_prices(settle(world)) == [10, 11, 12]
    assert home.session.car.wakes == 1


def test_a_car_that_takes_nothing_is_tried_a_few_times_and_then_reported():
    world, home = night(car=Car(stored_wh=60_000))
    world.run_until(2.5)
    assert "takes nothing" in home.session.trouble
    assert settle(world, kwh=0).total == 0
    assert home.session.car.wakes <= 6


def test_a_car_that_filled_up_asks_for_nothing_the_next_day():
    world, home = night(car=Car(stored_wh=58_000, taper_from=0.99))
    world.run_until(8)
    assert (home.session.report.values, home.session.trouble) == ((), None)


def test_a_wallbox_that_does_not_stop_is_reported():
    world, home = night()
    world.run_until(4.2)
    home.wallbox.set_fault("deaf", True)
    world.run_until(5.1)
    assert "goes on charging" in home.session.trouble


def test_a_car_that_limits_its_pauses_still_gets_what_it_must_have():
    world, home = night([30, 10, 30, 10, 30, 10, 30], Car(most_pauses=1), most_pauses=1)
    bill = settle(world)
    assert (home.wallbox.starts, unit_prices(bill)) == (2, [10, 10])
    assert [(each.cause, each.wh) for each in bill.outside] == [
        ("last_start", pytest.approx(9000 - 2 * 3680, abs=5))
    ]


def test_a_welcome_charge_counts_towards_the_need():
    world, home = night(welcome_seconds=60)
    assert home.session.reason is Reason.WELCOME
    bill = settle(world)
    # A minute at 6 A is 23 Wh: paid for at the standard rate, but too little for a line.
    assert (bill.metering.latest.outside_wh, bill.outside) == (pytest.approx(23, abs=1), ())
    cost = 0.023 * 30 + 3.68 * 10 + 3.68 * 11 + 1.617 * 12
    assert bill.total / MILLION == pytest.approx(cost, abs=0.05)


def test_a_start_delay_differs_between_cars_and_keeps_the_target():
    starts = set()
    for _ in range(6):
        world, home = night(must=(3, 40), start_delay_seconds=400)
        starts.add(
            next(
                s
                for s in range(0, 1800, 5)
                if world.run_until(2 + s / 3600) or home.wallbox.enabled
            )
        )
        world.run_until(3)
        assert home.session.metering.auction_wh == pytest.approx(3000, abs=3)
    assert len(starts) > 1


@pytest.mark.parametrize(("limit_w", "reason"), [(2000, Reason.PLAN), (1000, Reason.LIMITED)])
def test_energy_lost_to_a_power_limit_is_planned_again(limit_w, reason):
    world, home = night()
    home.limit_w = limit_w
    world.run_until(2.9)
    assert (home.session.reason, home.wallbox.power_w <= limit_w) == (reason, True)
    home.limit_w = float("inf")
    assert settle(world).outside == ()


def test_a_one_phase_car_on_a_three_phase_box():
    world, home = night(wiring=Wiring(phases=3))
    assert (settle(world).outside, home.wallbox.starts) == ((), 2), "a trial, and one run"


def test_a_meter_that_reports_once_a_minute_still_stops_close_to_the_target():
    world, home = night(poll=2)
    samples = {}
    home.read = lambda box: samples.setdefault(
        world.now // 60, MeterReading(box.shown_wh, box.power_w)
    )
    assert settle(world, within=25).outside == ()


@pytest.mark.parametrize("fault", ["zero", "jump", "stale"])
@pytest.mark.parametrize(("begins", "ends"), [(0, 0.6), (1, 1.5), (2.5, 2.505), (2.5, 2.6)])
def test_a_wrong_reading_never_reaches_the_bill(fault, begins, ends):
    world = World(costs_by_hour(CHEAP_FROM_2), a=habit(7))
    world.poll_seconds, box = 5, world["a"].wallbox
    events = [
        (0.5, lambda: box.plug_in(Car())),
        (begins, lambda: box.set_fault(fault, True)),
        (ends, lambda: box.set_fault(fault, False)),
    ]
    for hour, happen in sorted(events, key=lambda event: event[0]):
        world.run_until(hour)
        happen()
    bill = settle(world, within=15)
    assert bill.billed_wh == pytest.approx(9000, abs=5)
    assert bill.metering.start_wh == 1_000_000


def test_a_reset_or_a_rollover_is_counted_across():
    world, home = night(poll=5)
    world.run_until(3.5)
    home.wallbox.reset_meter()
    assert settle(world, within=10).billed_wh == pytest.approx(9000, abs=5)


def test_a_dead_meter_strands_nobody_and_bills_nothing():
    world = World(costs_by_hour(CHEAP_FROM_2), a=habit(7))
    world["a"].read = lambda _: MeterReading(None, None)
    home = world.plug_in("a", 0.5)
    world.run_until(2.5)
    assert "no believable reading" in home.session.trouble
    world.unplug("a", 7)
    world.run_until(7.1)
    assert home.bill.total == 0
    assert home.wallbox.meter_wh > 1_009_000


@settings(max_examples=15)
@given(
    st.lists(
        st.tuples(
            st.floats(0.6, 6.9), st.sampled_from(["zero", "jump", "stale", "reset"]), st.booleans()
        ),
        max_size=12,
    )
)
def test_whatever_the_meter_does_no_more_is_billed_than_flowed(events):
    world, home = night(poll=60)
    for hour, fault, active in sorted(events):
        world.run_until(hour)
        home.wallbox.reset_meter() if fault == "reset" else home.wallbox.set_fault(fault, active)
    assert world.unplug("a", 7).billed_wh <= home.wallbox.meter_wh - 1_000_000


@pytest.mark.parametrize(
    ("hour", "seconds", "error_wh"),
    [(6.5, 5, 2000), (6.5, 5, 100), (3.2, 5, 2000), (3.2, 60, -1000)],
)
def test_a_modest_error_in_the_counter_is_not_billed_either(hour, seconds, error_wh):
    world, home = night(poll=5)
    world.run_until(hour)
    home.read = lambda box: MeterReading(box.shown_wh + error_wh, box.power_w)
    world.run_until(hour + seconds / 3600)
    del home.read
    assert settle(world, within=20).billed_wh == pytest.approx(9000, abs=5)


def test_while_the_counter_is_away_the_car_is_stopped_by_power_and_time():
    world, home = night(car=Car(phases=3, most_power_w=11_000), wiring=Wiring(phases=3), poll=2)
    world.run_until(3.1)
    home.read = lambda box: MeterReading(None, box.power_w)
    world.run_until(6.5)
    del home.read
    assert settle(world, within=50).outside == ()


def test_a_plan_that_ran_out_short_with_no_link_strands_nobody():
    world, home = night([30, 10, 11, 12, 20], must=(6, 40), poll=60)
    home.online, home.limit_w = False, 0
    world.run_until(3.5)
    home.limit_w = float("inf")
    world.run_until(7)
    assert home.session.metering.total_wh == pytest.approx(6000, abs=5)
