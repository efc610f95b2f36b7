"""A truthful driver gets the need, at full power, in the cheapest minutes of the stay."""

import pytest
from msgspec.structs import replace

from aggregator.mechanism import CostCurve
from charger_agent.logic.home import Wiring
from hw.sim.car import steady_car
from protocol.money import MILLION
from tests.aggregator.market.nights import EAGER, EAGER_BILL, NIGHT, car, night
from tests.support.world import (
    SLOT_ZERO,
    TERMS,
    World,
    about,
    charged_hours,
    costs_by_hour,
    habit,
    kwh_by_price,
)


def test_a_night_from_plug_in_to_bill():
    world, home = night(EAGER)
    quote, cost = home.session.plan, 3.68 * (18 + 10 + 8 + 12) * MILLION
    assert (quote.promised_wh, quote.expected_cost) == (14_720, pytest.approx(cost))
    bill = world.unplug("a", 7.1)
    assert kwh_by_price(bill) == about(EAGER_BILL)
    assert bill.total == pytest.approx(cost, rel=0.002)
    assert charged_hours(bill) == [2, 3, 4, 5]
    assert bill.billed_wh == home.wallbox.meter_wh - 1_000_000
    assert bill.outside == ()
    assert home.wallbox.starts == 2, "the trial offer, and the night"
    assert world.doubts() == []


@pytest.mark.parametrize(
    ("kw", "phases", "wiring", "kwh", "expected"),
    [
        (11.04, 3, Wiring(phases=3), 40, {8: 11.04, 10: 11.04, 12: 11.04, 18: 6.88}),
        (7.36, 1, Wiring(max_amps=32), 10, {8: 7.36, 10: 2.64}),
        (3.68, 1, Wiring(phases=3), 9, {8: 3.68, 10: 3.68, 12: 1.64}),
        (2.3, 1, Wiring(), 12, {8: 2.3, 10: 2.3, 12: 2.3, 18: 2.3, 20: 2.3, 25: 0.5}),
    ],
)
def test_a_car_of_any_power_gets_its_need_in_its_cheapest_hours(kw, phases, wiring, kwh, expected):
    world = World(costs_by_hour(NIGHT), wiring, a=habit(7, (kwh, 40)))
    home = world.plug_in("a", 0.5, steady_car(kw, phases))
    assert kwh_by_price(world.unplug("a", 7)) == about(expected)
    assert home.kwh(0, 7) == about(kwh)
    assert home.most_watts(4, 5) == pytest.approx(1000 * kw)
    assert world.doubts() == []


def test_a_car_may_charge_in_the_slot_in_which_it_comes():
    world, home = night(habit(7, (3, 40)), hour=4 + 10 / 60)
    assert kwh_by_price(world.unplug("a", 7)) == about({8: 3})
    assert home.kwh(4, 5) == about(3)


def test_the_slot_of_the_leaving_time_lends_its_part():
    world, home = night(habit(7.5))
    assert kwh_by_price(world.unplug("a", 7.9)) == about({5: 1.84, 8: 3.68, 10: 3.48})
    assert home.kwh(0, 7.5) == about(9)


def test_a_stay_with_no_whole_slot_gets_its_minutes():
    world, _ = night(hour=6.25)
    assert kwh_by_price(world.unplug("a", 7)) == about({35: 2.76})


def test_nothing_is_bought_above_the_drivers_limit():
    world, home = night(habit(7, (9, 9)))
    assert kwh_by_price(world.unplug("a", 7)) == about({8: 3.68})
    assert home.kwh(0, 4) == 0


def test_quarter_hour_slots():
    def costs(slot):
        return CostCurve((750 * 1000 * (5 if slot - 4 * SLOT_ZERO in (5, 6, 7, 9) else 20),))

    terms = replace(TERMS, slot_seconds=900, unit_wh=750)
    world = World(costs, terms=terms, a=habit(3, (4, 40)))
    home = world.plug_in("a", 0.5, car())
    assert kwh_by_price(world.unplug("a", 3)) == about({5: 3.68, 20: 0.32})
    assert home.kwh(1.25, 2) + home.kwh(2.25, 2.5) == about(3.68)
    assert world.doubts() == []


@pytest.mark.parametrize(("price", "later"), [(45, {}), (5, {5: 11.04})])
def test_a_dear_guess_for_unpublished_hours_loses_no_energy(price, later):
    def costs(slot):
        return sources[-1](slot)

    sources = [costs_by_hour([25, 20, 18, 10, 45], published_until=4)]
    world = World(costs, a=habit(7, (30, 40)))
    home = world.plug_in("a", 0.5, car())
    assert home.session.plan.unpublished_from == SLOT_ZERO + 4
    world.run_until(2.5)
    sources.append(costs_by_hour([25, 20, 18, 10, price]))
    known = {25: 1.84, 20: 3.68, 18: 3.68, 10: 3.68}
    assert kwh_by_price(world.unplug("a", 7)) == about(known | later)
    assert world.doubts() == []
