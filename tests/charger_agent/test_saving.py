"""The comparison with charging at once, and the dividend."""

from datetime import UTC

import pytest
from msgspec.structs import replace

from charger_agent.desk import AgentDesk
from charger_agent.logic.requests import StartCharging
from charger_agent.web.months import months, totals
from protocol.at_once import cost_at_once, saving_by_waiting
from protocol.billing import Statement, draw_up
from protocol.messages import Correction, Dividend, Leg, Metering, Reading, SlotShare, Welcome
from protocol.money import MILLION
from tests.support.world import SLOT_ZERO, TERMS, World, at, costs_by_hour, habit, unit_price


def stay(tiers_by_hour, wh=6000, watts=6000, start=0.5, shared=()):
    leg = Leg(1, at(start), at(3), watts, 0)
    metering = Metering(
        plugged_at=at(start), start_wh=0, readings=(Reading(at(3), wh),), left_at=at(3), legs=(leg,)
    )
    prices = {SLOT_ZERO + n: [*map(unit_price, tiers)] for n, tiers in enumerate(tiers_by_hour)}
    bill = draw_up("s", TERMS, metering, SLOT_ZERO, SLOT_ZERO + 2, prices, shared)
    return Statement(bill=bill, differences=())


def test_at_once_runs_from_plug_in_through_each_tier():
    statement = stay([(20, 30), (10, 40), (5, 5)])
    assert cost_at_once(statement) == 1.5 * (20 + 30 + 10 + 40) * MILLION
    assert saving_by_waiting(statement) == 150 * MILLION - statement.bill.total


def test_a_tier_that_the_households_other_car_had_is_not_counted_again():
    statement = stay([(20, 30), (10, 40), (5, 5)], shared=[SlotShare(SLOT_ZERO, (3000,))])
    assert cost_at_once(statement) == 1.5 * (30 + 30 + 10 + 40) * MILLION


def test_a_correction_counts_on_both_sides():
    halved = Correction("s", at(4), -3000, -15 * MILLION, "The meter counted double.")
    statement = replace(stay([(20,), (10,), (5,)]), corrections=(halved,))
    assert saving_by_waiting(statement) == (60 + 15) * MILLION - statement.bill.total


def test_a_bill_without_its_first_prices_is_left_out_and_counted():
    blind, whole = stay([(), (10,), (5,)]), stay([(10,), (10,), (10,)])
    assert cost_at_once(blind) is None
    both = totals([blind, whole])
    assert (both.saving, both.left_out, both.wh) == (0, 1, 12_000)


@pytest.mark.parametrize(("now", "saving"), [(False, 60), (True, -60)])
def test_waiting_saves_and_charge_now_can_cost_more(now, saving):
    world = World(costs_by_hour([20, 20, 10]), a=habit(4, must=(6, 40)))
    house = world.plug_in("a", 0.05)
    if now:
        house.agent.request(world.now, StartCharging(house.session.id))
    world.unplug("a", 4)
    (statement,) = house.home.store.statements()
    assert saving_by_waiting(statement) / MILLION == pytest.approx(saving, abs=2)


def test_dividends_outlast_a_restart_and_the_welcomes_two_months():
    world = World(costs_by_hour([10]), a=habit(3))
    house = world["a"]
    for step, news in enumerate(({"2023-12": 1, "2023-11": 2}, {"2024-01": 4, "2023-12": 3}), 1):
        told = tuple(Dividend(*each) for each in news.items())
        house.agent.receive(Welcome(TERMS, at(0), dividends=told))
        world.run_until(step / 10)
    again = AgentDesk("a", house.agent.home, house.home.store, None).agent.dividends
    assert [(m.name, m.dividend, m.running) for m in months([], again.months, UTC, at(1))] == [
        ("January 2024", 4, True),
        ("December 2023", 3, False),
        ("November 2023", 2, False),
    ]
