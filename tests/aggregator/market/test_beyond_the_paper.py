"""Faster chargers, a feeder limit, short slots and the forecast, from enrolment to bill."""

import pytest
from msgspec.structs import replace

from aggregator.market.rules import Enrolment
from aggregator.mechanism import MECHANISMS, CostCurve
from charger_agent.logic.car import CarSettings
from charger_agent.logic.home import Wiring
from charger_agent.logic.requests import StartCharging
from hw.sim.car import Car
from tests.support.world import (
    SLOT_ZERO,
    TERMS,
    World,
    charged_hours,
    costs_by_hour,
    habit,
    unit_price,
    unit_prices,
)

pytestmark = pytest.mark.parametrize("mechanism", MECHANISMS)


def leave(world, hour):
    bills = [world.unplug(name, hour + n / 100) for n, name in enumerate(world.houses)]
    assert all(house.session.differences == () for house in world.houses.values())
    return bills


@pytest.mark.parametrize(
    ("enrolled", "car_kw", "prices"),
    [(3, None, [10, 14, 15, 18]), (3, 7, [10, 14, 15, 19]), (1, None, [10, 15, 30, 30])],
)
def test_a_faster_charger_gets_a_price_for_each_unit(mechanism, enrolled, car_kw, prices):
    costs, wiring = costs_by_hour([30, 30, 10, 15, 30], step=4), Wiring(phases=3)
    world = World(
        costs,
        wiring,
        {"a": Enrolment("a", enrolled)},
        mechanism=mechanism,
        car=CarSettings(kw=car_kw),
        a=habit(5, (12, 40)),
    )
    world.plug_in("a", 0.5, Car(stored_wh=0, phases=3, most_power_w=1000 * (car_kw or 11)))
    (bill,) = leave(world, 5)
    assert unit_prices(bill) == prices
    assert bill.billed_wh == pytest.approx(12_000, abs=5)


def test_a_full_feeder_goes_to_the_highest_values(mechanism):
    habits = {"early": habit(3, (6, 20)), "late": habit(3, (3, 40)), "later": habit(3, (3, 35))}
    world = World(costs_by_hour([10, 12, 10], limit=2), mechanism=mechanism, **habits)
    world.plug_in("early", 0.5)
    world.plug_in("late", 1.4)
    world.plug_in("later", 1.5)
    bills = leave(world, 3)
    assert max(each.units for each in world.cleared) == 2
    assert [round(bill.billed_wh / 3000) for bill in bills] == [1, 1, 1]
    assert [bill.curtailed_wh for bill in bills] == [0, 0, 0]


def test_charge_now_lowers_the_cap_but_never_a_price(mechanism):
    def night(hurry):
        habits = {"a": habit(3, (6, 20)), "b": habit(3, (0, 0))}
        world = World(costs_by_hour([10], limit=1), mechanism=mechanism, **habits)
        world.plug_in("a", 0.4)
        neighbour = world.plug_in("b", 0.5)
        if hurry:
            neighbour.agent.request(world.now, StartCharging(neighbour.session.id, 4000))
        return leave(world, 3)[0], sum(each.curtailed_cars for each in world.cleared)

    (calm, calm_cuts), (crowded, cuts) = night(hurry=False), night(hurry=True)
    assert (charged_hours(calm), calm.curtailed_wh, calm_cuts) == ([1, 2], 0, 0)
    assert (charged_hours(crowded), crowded.curtailed_wh, cuts) == ([2], 3000, 2)
    assert crowded.prices == calm.prices
    assert unit_prices(crowded) == [10]


def test_quarter_hour_slots(mechanism):
    def costs(slot):
        return CostCurve((750_000 * (5 if slot - 4 * SLOT_ZERO in (5, 6, 7, 9) else 20),))

    terms = replace(TERMS, slot_seconds=900, unit_wh=750, longest_stay_seconds=6 * 3600)
    world = World(costs, terms=terms, mechanism=mechanism, a=habit(3, (3, 40)))
    home = world.plug_in("a", 0.5)
    (bill,) = leave(world, 3)
    assert [line.slot - 4 * SLOT_ZERO for line in bill.units] == [5, 6, 7, 9]
    assert (bill.total, home.wallbox.starts) == (pytest.approx(15_000_000, rel=0.002), 2)


def test_only_the_forecast_learns_from_past_evenings(mechanism):
    def costs(slot):
        hour = (slot - SLOT_ZERO) % 24
        return CostCurve((unit_price({1: 12, 2: 10}.get(hour, 50)),), step=unit_price(20))

    world = World(costs, mechanism=mechanism, early=habit(3, (3, 40)), late=habit(3, (3, 40)))
    hours = []
    for day in (0, 24, 48, 72):
        world.plug_in("early", day + 0.5)
        world.plug_in("late", day + 1.5)
        hours += [hour - day for hour in charged_hours(leave(world, day + 3)[0])]
    assert hours == ([2, 1, 1, 1] if mechanism == "forecast" else [2] * 4)
