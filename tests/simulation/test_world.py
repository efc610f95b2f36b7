"""The world itself. What the market's rules make of a night is tested elsewhere."""

import itertools
from dataclasses import replace
from datetime import UTC

import pytest

from aggregator.market.rules import Rules
from aggregator.mechanism import MECHANISMS
from charger_agent.logic.home import Home
from hw.sim.car import Car, steady_car
from hw.sim.wallbox import Wallbox
from protocol.messages import Welcome
from protocol.parsing import InputError
from protocol.terms import Terms
from simulation.world import CrashError, HomeSetup, MarketSetup, World, driver
from simulation.world.events import Alarm, Events
from simulation.world.trace import PowerTrace
from tests.support.world import TERMS, at, costs_by_hour, habit

MARKET = MarketSetup(Rules(TERMS, MECHANISMS["forecast"]), costs_by_hour([30, 30, 10, 10, 10, 30]))


def street(names="a", **options):
    return World(MARKET, {name: HomeSetup(Home([habit(7)], UTC)) for name in names}, **options)


def plugged_in(world, hour=0.5, **car):
    world.run_until(at(hour))
    world.homes["a"].plug_in(steady_car(3.68, **car))
    return world.homes["a"]


def bills_at_the_end(world):
    world.at(at(7), world.homes["a"].unplug)
    world.run_until(at(9))
    return [(each.wh, each.differences) for each in world.bills("a")]


def test_events_keep_their_order_and_an_alarm_rings_once():
    events, seen = Events(0), []
    alarm = Alarm(events, lambda: seen.append(events.now))
    for moment in (5, 9, 5, 7):
        alarm.set(moment)
    for name in "cab":
        events.at(6, lambda name=name: seen.append(name))
    events.run_until(20)
    assert seen == ["c", "a", "b", 7]


def test_the_trace_has_the_moment_that_a_car_fills_up_and_the_agent_looks_then():
    world, looks = street(), []
    home = plugged_in(world, room_kwh=1)
    home.on_command.append(lambda _: looks.append(world.now))
    home.ask(driver.charge_now(5))
    world.run_until(at(1))
    (start, watts), (end, after) = home.power.changes[-2:]
    assert (watts, after) == (3680, 0)
    assert home.power.wh(at(0), at(1)) == pytest.approx(1000)
    assert start < end in looks


@pytest.mark.parametrize("car", [steady_car(3.68, room_kwh=30), Car()])
def test_only_a_tapering_car_takes_many_steps_and_the_trace_is_the_meters(car):
    events, trace, calls = Events(0), PowerTrace(), []
    box = Wallbox(lambda: events.now, 0, lambda *change: calls.append(change))
    box.plug_in(car)
    box.offer(16)
    events.run_until(86_400)
    metered = box.meter_wh
    for change in calls:
        trace.note(*change)
    assert (len(calls) > 2, car.stored_wh) == (car.taper_from < 1, car.battery_wh)
    assert trace.wh(0, 86_400) == pytest.approx(metered, abs=1)


def test_a_home_where_nothing_happens_is_hardly_cycled():
    world, looks = street("ab"), {"a": [], "b": []}
    for name, home in world.homes.items():
        home.on_command.append(lambda _, name=name: looks[name].append(world.now))
    plugged_in(world)
    world.run_until(at(7))
    assert len(set(looks["b"])) <= 8 * 4 + 3 < len(set(looks["a"])) < 300


def test_the_watchdog_falls_back_a_minute_after_the_agent_dies():
    world = street()
    home = plugged_in(world)
    world.at(at(1), home.agent_off)
    world.at(at(1.5), home.agent_on)
    world.run_until(at(1.6))
    assert list(home.power.spells(at(1), at(1.5))) == [(at(1) + 60, at(1.5), 6 * 230)]


def test_a_bill_waits_for_the_link_and_comes_as_soon_as_it_is_up():
    world = street()
    home = plugged_in(world)
    world.at(at(6), home.link_down)
    assert bills_at_the_end(world) == []
    home.link_up()
    world.run_until(world.now)
    assert [each.differences for each in world.bills()] == [()]


def test_the_aggregator_comes_back_from_its_ledger_with_new_settings():
    world = street()
    home = plugged_in(world)
    dearer = Terms(currency="EUR", standard_rate=2 * TERMS.standard_rate)
    world.at(at(1.2), world.aggregator.stop)
    world.run_until(at(1.4))
    world.aggregator.start(replace(MARKET, rules=replace(MARKET.rules, terms=dearer)))
    assert [each.charger for each in world.aggregator.market.sessions()] == ["a"]
    world.run_until(at(3))
    assert home.process.desk.agent.terms.standard_rate == dearer.standard_rate
    in_yen = Terms(currency="JPY", standard_rate=0)
    with pytest.raises(InputError, match="currency is JPY"):
        world.aggregator.start(replace(MARKET, rules=replace(MARKET.rules, terms=in_yen)))


def test_a_lost_message_is_repeated_and_a_doubled_one_arrives_twice():
    fates, heard = iter([(), (0,), (10, 20)]), []
    world = street(delays=lambda: next(fates, ()), start=at(0))
    world.homes["a"].on_message.append(lambda message: heard.append((world.now, type(message))))
    world.run_until(at(0) + 30)
    assert heard == [(at(0) + 11, Welcome), (at(0) + 21, Welcome)]


def test_a_process_that_crashes_at_a_commit_starts_again():
    count, crashes = itertools.count(1), []

    def hazard():
        if next(count) % 23 == 0:
            crashes.append(1)
            raise CrashError

    world = street(hazard=hazard)
    plugged_in(world)
    assert bills_at_the_end(world) == [(pytest.approx(9000, abs=100), ())]
    assert len(crashes) > 5


def test_requests_made_at_plug_in_wait_for_the_agent_and_build_on_each_other():
    world = street()
    home = plugged_in(world)
    home.ask(driver.need(kwh=4))
    home.ask(driver.need(up_to=77))
    world.run_until(at(0.51))
    need = home.store.latest_session().need
    assert (need.must_wh, need.must_price, need.leave_at) == (4000, 77, at(7))


def test_worlds_share_no_ledger():
    first, second = street(), street()
    plugged_in(first)
    assert (len(bills_at_the_end(first)), second.bills()) == (1, [])
