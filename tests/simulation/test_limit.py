"""A street's limit, as its meters show it."""

from datetime import UTC

import pytest

from aggregator.market.limit.shares import LowerLimit, divide
from aggregator.market.rules import Rules
from aggregator.mechanism import MECHANISMS, CostCurve
from charger_agent.logic.car import CarSettings
from charger_agent.logic.home import Home, Wiring
from protocol.messages import Lease, Plan, WallboxLimits
from protocol.money import MILLION
from protocol.share import TURN_SECONDS
from protocol.terms import Terms
from simulation.faults.checks import over_the_limit
from simulation.world import HOUR, MONDAY, HomeSetup, MarketSetup, World
from simulation.world.cars import CAR_KINDS
from simulation.world.driver import charge_now
from simulation.world.trace import summed
from tests.support.world import habit

SMALL, ONE_OF_THREE, MIDDLE, LARGE = CAR_KINDS[2:]
RULES = Rules(Terms(currency="EUR", standard_rate=300_000), MECHANISMS["forecast"], "forecast")
PRICES = (30, 28, 20, 18, 17, 19, 24, 30)


def market(limit_watts, prices=PRICES):
    units = limit_watts and limit_watts // 3000
    curves = [
        CostCurve((3 * MILLION * p // 100,), 0, units, limit_watts=limit_watts) for p in prices
    ]
    return MarketSetup(RULES, lambda slot: curves[slot % len(curves)])


def street(limit_watts, *cars, prices=PRICES, **car_settings):
    """Each car is its kind and the kWh that it needs by 08:00. All plug in at 00:06."""
    car = CarSettings(**car_settings)
    homes = {
        str(n): HomeSetup(Home([habit(8, (kwh, 2))], UTC, kind.wiring, car))
        for n, (kind, kwh) in enumerate(cars)
    }
    world = World(market(limit_watts, prices), homes)
    world.run_until(at(0.1))
    for home, (kind, _) in zip(world.homes.values(), cars, strict=True):
        home.plug_in(kind.car())
    return world


def at(hour):
    return MONDAY + round(hour * HOUR)


def kwh(world, start=0, end=8):
    return [each.power.wh(at(start), at(end)) / 1000 for each in world.homes.values()]


def mean_kw(world, start, end):
    return sum(kwh(world, start, end)) / (end - start)


@pytest.mark.parametrize(
    ("limit_kw", "least_kw"), [(11, 10.3), (17, 16.15), (22, 20.9), (30, 28.5)]
)
def test_waiting_cars_fill_the_limit(limit_kw, least_kw):
    """To 95%. But 11 kW is just short of 16 A on three phases, and 15 A leave too little for 6."""
    cars = [(LARGE, 80), (LARGE, 80), (MIDDLE, 55), (SMALL, 28), (ONE_OF_THREE, 28)]
    with street(1000 * limit_kw, *cars) as world:
        world.run_until(at(8))
        assert mean_kw(world, 0.2, 7.9) >= least_kw
        assert not list(over_the_limit(world, 1000 * limit_kw))


def test_running_cars_give_up_the_few_amps_that_let_a_waiting_one_start():
    cars = [(LARGE, 42), (LARGE, 42), (MIDDLE, 42), (MIDDLE, 30), (SMALL, 20)]
    with street(22_000, *cars) as world:
        world.run_until(at(8))
        assert min(mean_kw(world, hour, hour + 1) for hour in range(1, 7)) >= 0.95 * 22
        assert not list(over_the_limit(world, 22_000))


def test_a_busy_night_costs_a_car_few_pauses():
    cars = [(LARGE, 30), (LARGE, 25), (LARGE, 20), (MIDDLE, 25), (SMALL, 15), (ONE_OF_THREE, 15)]
    with street(22_000, *cars) as world:
        world.run_until(at(8))
        assert kwh(world) == pytest.approx([need for _, need in cars], abs=0.1)
        assert max(each.power.starts for each in world.homes.values()) <= 6


@pytest.mark.parametrize("pauses", [0, 1, 2])
def test_a_car_is_paused_no_more_often_than_it_allows(pauses):
    with street(22_000, *[(LARGE, 20)] * 6, most_pauses=pauses) as world:
        homes = list(world.homes.values())
        for home in homes[:2]:
            world.at(at(3.5), lambda home=home: home.ask(charge_now(5)))
        world.run_until(at(8))
        assert min(kwh(world)) >= 19.9
        assert max(each.power.starts for each in homes[2:]) <= pauses + 1
        assert not list(over_the_limit(world, 22_000))


def test_charge_now_goes_before_the_auction_and_those_who_wait_know_how_long():
    with street(11_100, (LARGE, 80), (LARGE, 0)) as world:
        planned, hurried = world.homes.values()
        world.at(at(1), lambda: hurried.ask(charge_now(5.52)))
        world.run_until(at(1.1))
        assert (planned.wallbox.power_w, hurried.wallbox.power_w) == (0, 11_040)
        session = planned.process.desk.agent.current
        assert session.held_by_street
        assert session.turn_at == pytest.approx(at(1.5), abs=300)
        world.run_until(at(1.55))
        assert (planned.wallbox.power_w, hurried.wallbox.power_w) == (11_040, 0)


def test_a_car_on_one_of_three_phases_holds_a_third_of_the_power():
    with street(7400, (ONE_OF_THREE, 28), (SMALL, 28)) as world:
        world.run_until(at(4))
        assert mean_kw(world, 1, 4) > 7


def test_a_restart_of_the_aggregator_pauses_nobody():
    with street(22_200, (LARGE, 90), (LARGE, 90)) as world:
        world.at(at(2.5), world.aggregator.start)
        world.run_until(at(3))
        assert mean_kw(world, 2.4, 3) == pytest.approx(22.08, abs=0.01)


@pytest.mark.parametrize("limit_watts", [None, 30_000])
def test_a_limit_from_outside_acts_at_once_ends_on_time_and_moves_no_price(limit_watts):
    def night(lower):
        with street(limit_watts, (LARGE, 85), (LARGE, 85)) as world:
            prices = {}
            world.homes["0"].on_message.append(
                lambda m: (
                    isinstance(m, Plan) and prices.update({p.slot: p.prices for p in m.prices})
                )
            )
            world.at(at(2.25), lambda: world.aggregator.lower_limit(lower))
            world.run_until(at(5))
            return prices, summed(each.power for each in world.homes.values())

    usual_prices, _ = night(None)
    prices, power = night(LowerLimit(9000, at(3.5)))
    assert max(watts for *_, watts in power.spells(at(2.25) + 30, at(3.5))) <= 9000
    assert power.wh(at(2.3), at(3.5)) / 1.2 > 8200
    assert power.wh(at(3.6), at(4.6)) == pytest.approx(22_080, abs=50)
    assert prices == usual_prices


def test_a_limit_can_be_brought_in_and_taken_away_at_a_restart():
    with street(None, (LARGE, 85), (LARGE, 85)) as world:
        world.at(at(1.5), lambda: world.aggregator.start(market(12_000)))
        world.at(at(3.5), lambda: world.aggregator.start(market(None)))
        world.run_until(at(5))
        power = summed(each.power for each in world.homes.values())
        assert max(watts for *_, watts in power.spells(at(1.5) + 30, at(3.5))) <= 12_000
        assert mean_kw(world, 4, 5) == pytest.approx(22.08, abs=0.05)


def test_a_market_with_no_limit_sends_no_lease():
    with street(None, (LARGE, 20)) as world:
        heard = []
        world.homes["0"].on_message.append(heard.append)
        world.run_until(at(8))
        assert heard
        assert not any(isinstance(each, Lease) for each in heard)


@pytest.mark.parametrize(("limit_watts", "failsafe_watts"), [(9000, 4140), (8000, 0)])
def test_a_dead_agents_wallbox_offers_only_what_fits_its_share(limit_watts, failsafe_watts):
    with street(limit_watts, (LARGE, 10), (LARGE, 10)) as world:
        world.at(at(0.9), world.homes["0"].agent_off)
        world.run_until(at(8))
        assert world.homes["0"].wallbox.power_w == failsafe_watts
        assert kwh(world)[1] == pytest.approx(10, abs=0.1)
        assert not list(over_the_limit(world, limit_watts))


def test_a_clock_that_nobody_has_confirmed_takes_no_turn():
    with street(11_000, (LARGE, 20), (LARGE, 20), (LARGE, 20)) as world:
        world.at(at(0.5), world.aggregator.stop)
        world.homes["0"].clock_error = TURN_SECONDS
        world.at(at(0.6), world.homes["0"].agent_on)
        world.run_until(at(8))
        assert kwh(world, 1)[0] == 0
        assert min(kwh(world)[1:]) > 15
        assert not list(over_the_limit(world, 11_000))


def enrolling(limit_watts, silent):
    """Two homes, and a third that is enrolled at 01:00, when `silent` has lost its link."""
    world = street(limit_watts, (LARGE, 0), (LARGE, 0), (LARGE, 0))
    world.homes["2"].agent_off()
    everyone, server = world.aggregator.chargers, world.aggregator
    server.chargers = {name: everyone[name] for name in "01"}
    world.run_until(at(0.5))
    world.homes[silent].link_down()
    world.run_until(at(1))
    server.chargers = everyone
    world.homes["2"].agent_on()
    world.run_until(at(1.5))
    return world


def hurry_with_no_server(world, hour):
    world.aggregator.stop()
    for home in world.homes.values():
        home.ask(charge_now(60))
    world.run_until(at(hour))


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("limit_watts", [5000, 9000, 14_000, 30_000])
def test_a_charger_that_missed_an_enrolment_cannot_take_the_street_over(limit_watts, restart):
    with enrolling(limit_watts, silent="0") as world:
        if restart:
            world.aggregator.start()
            world.run_until(at(1.6))
        hurry_with_no_server(world, 6)
        assert not list(over_the_limit(world, limit_watts))
        assert min(kwh(world)[:2]) > 7


@pytest.mark.parametrize("limit_watts", [5000, 9000, 14_000])
def test_a_new_charger_gets_its_share_once_the_others_have_made_room(limit_watts):
    with enrolling(limit_watts, silent="0") as world:
        world.homes["0"].link_up()
        world.run_until(at(2))
        hurry_with_no_server(world, 7)
        assert not list(over_the_limit(world, limit_watts))
        assert min(kwh(world)) > 5


def test_a_limit_from_outside_forms_no_rota_over_a_silent_chargers_share():
    with street(14_000, (LARGE, 0), (LARGE, 0), (LARGE, 0)) as world:
        world.at(at(0.5), world.homes["0"].link_down)
        world.at(at(1), lambda: world.aggregator.lower_limit(LowerLimit(11_000, at(9))))
        world.run_until(at(1.5))
        hurry_with_no_server(world, 6)
        assert not list(over_the_limit(world, 11_000))
        assert min(kwh(world)) > 4


def test_cars_that_leave_together_keep_their_margin_in_a_full_last_hour():
    cars = [(LARGE, 6), (MIDDLE, 6), (SMALL, 3)]
    with street(13_000, *cars, prices=(30,) * 6 + (20, 10)) as world:
        world.run_until(at(8))
        assert kwh(world, end=7 + 52 / 60) == pytest.approx([6, 6, 3], abs=0.1)


@pytest.mark.parametrize("limit", [1000, 3700, 5000, 11_000, 22_000, 60_000])
@pytest.mark.parametrize(("singles", "triples"), [(5, 0), (0, 6), (5, 1), (3, 9), (0, 1)])
def test_shares_never_pass_the_limit_and_each_can_be_used(limit, singles, triples):
    wirings = [Wiring()] * singles + [Wiring(phases=3)] * triples
    boxes = {
        str(n): WallboxLimits(round(each.watts(6)), 11_040, 60) for n, each in enumerate(wirings)
    }
    shares = divide(limit, boxes)
    for now in range(0, 13 * TURN_SECONDS, 60):
        assert sum(each.watts_at(now) for each in shares.values()) <= limit
    for name, box in boxes.items():
        assert shares[name].watts >= box.least_watts or box.least_watts > limit
