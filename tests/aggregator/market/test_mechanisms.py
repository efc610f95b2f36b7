"""Tiers, a feeder limit, open prices and the forecast, under each mechanism."""

import pytest

from aggregator.market.rules import Enrolment
from aggregator.mechanism import MECHANISMS, CostCurve
from charger_agent.logic.car import CarSettings
from charger_agent.logic.home import Wiring
from charger_agent.logic.requests import StartCharging
from hw.sim.car import steady_car
from tests.support.world import (
    SLOT_ZERO,
    World,
    about,
    charged_hours,
    costs_by_hour,
    habit,
    kwh_by_price,
    unit_price,
)

pytestmark = pytest.mark.parametrize("mechanism", MECHANISMS)


def one_tier_cars(costs, mechanism, **habits):
    enrolled = {name: Enrolment(name) for name in habits}
    return World(costs, enrolled=enrolled, mechanism=mechanism, car=CarSettings(kw=3), **habits)


def leave(world, hour):
    bills = world.unplug_all(world.houses, hour)
    assert all(house.session.differences == () for house in world.houses.values())
    return bills


@pytest.mark.parametrize(
    ("kw", "phases", "enrolled", "expected"),
    [
        (11.04, 3, None, {10: 3, 14: 3, 15: 3, 18: 3}),
        (7.36, 1, None, {10: 3, 14: 3, 15: 3, 18: 1.36, 19: 1.64}),
        (3.68, 1, {"a": Enrolment("a", 1)}, {10: 3, 15: 3, 30: 6}),
    ],
)
def test_each_band_of_power_has_its_price(mechanism, kw, phases, enrolled, expected):
    costs = costs_by_hour([30, 30, 10, 15, 30], step=4)
    wiring = Wiring(phases=3) if phases == 3 else Wiring(max_amps=32)
    world = World(costs, wiring, enrolled, mechanism=mechanism, a=habit(5, (12, 40)))
    world.plug_in("a", 0.5, steady_car(kw, phases))
    assert kwh_by_price(*leave(world, 5)) == about(expected)
    assert world.doubts() == []


def test_a_full_feeder_goes_to_the_highest_values(mechanism):
    habits = {"low": habit(2, (3, 20)), "high": habit(2, (3, 40)), "middle": habit(2, (3, 35))}
    world = one_tier_cars(costs_by_hour([50, 10, 50], limit=2), mechanism, **habits)
    for name in habits:
        world.plug_in(name, 0.6, steady_car(3))
    low, high, middle = leave(world, 2)
    assert max(each.units for each in world.cleared) == 2
    assert low.billed_wh == 0
    assert kwh_by_price(high) == kwh_by_price(middle) == about({20: 3})
    assert [bill.curtailed_wh for bill in (low, high, middle)] == [0, 0, 0]


def test_charge_now_takes_from_the_feeder_but_never_raises_a_price(mechanism):
    def night(hurry):
        habits = {"a": habit(3, (6, 20)), "b": habit(3, (0, 0))}
        world = one_tier_cars(costs_by_hour([50, 10], limit=1), mechanism, **habits)
        world.plug_in("a", 0.4, steady_car(3))
        neighbour = world.plug_in("b", 0.5, steady_car(3))
        if hurry:
            neighbour.agent.request(world.now, StartCharging(neighbour.session.id, 3000))
        return leave(world, 3)[0]

    calm, crowded = night(hurry=False), night(hurry=True)
    assert (kwh_by_price(calm), calm.curtailed_wh) == (about({10: 6}), 0)
    assert (kwh_by_price(crowded), crowded.curtailed_wh / 1000) == (about({10: 4.5}), about(1.5))
    assert crowded.prices == calm.prices


def test_an_open_price_falls_when_a_neighbour_leaves_but_not_under_the_ratchet(mechanism):
    costs = costs_by_hour([20, 20, 20, 10, 20], step=5)
    world = one_tier_cars(costs, mechanism, a=habit(7, (3, 40)), b=habit(7, (30, 40)))
    for name in "ab":
        world.plug_in(name, 0.6, steady_car(3))
    world.unplug("b", 1.5)
    assert kwh_by_price(world.unplug("a", 7)) == about({15 if mechanism == "paper" else 10: 3})
    assert world.doubts() == []


def test_only_the_forecast_learns_from_past_evenings(mechanism):
    def costs(slot):
        hour = (slot - SLOT_ZERO) % 24
        return CostCurve((unit_price({1: 12, 2: 10}.get(hour, 50)),), step=unit_price(20))

    world = one_tier_cars(costs, mechanism, early=habit(4, (3, 40)), late=habit(4, (3, 40)))
    hours = []
    for day in (0, 24, 48, 72):
        world.plug_in("early", day + 0.6, steady_car(3))
        world.plug_in("late", day + 1.95, steady_car(3))
        hours.append(charged_hours(leave(world, day + 4)[0])[0] - day)
    assert hours == ([2, 1, 1, 1] if mechanism == "forecast" else [2] * 4)
