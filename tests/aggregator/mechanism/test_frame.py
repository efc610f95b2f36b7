import numpy as np
import pytest

from aggregator.mechanism import (
    UNPRICED,
    CostCurve,
    Mechanism,
    Need,
    Ratchet,
    Report,
    Scenario,
    ScheduleError,
    Supply,
    clearings,
    exact_prices,
    flow_schedule,
    run,
    run_online,
)
from tests.support.markets import supply_of


def test_the_ratchet_holds_a_price_that_the_rule_would_lower():
    ratchet = Ratchet(0, 0)
    ratchet.advance(np.array([[5, 9, 3]]), [True] * 3)
    ratchet.advance(np.array([[2, 4]]), [True] * 2)
    assert ratchet.window(None, 0, 3, 1) == [5, 9, 4, UNPRICED]


def test_a_new_household_starts_from_the_outsiders_prices():
    ratchet = Ratchet(0, 0)
    ratchet.enrol({"old": 1})
    ratchet.advance(np.array([[5, 9], [1, 2]]), [True] * 2)
    ratchet.enrol({"new": 1, "old": 2})
    assert ratchet.window("new", 0, 1, 1) == [5, 9]
    assert ratchet.window("old", 0, 1, 2) == [1, UNPRICED, 2, UNPRICED]


def test_an_unpublished_slot_is_promised_and_then_priced_on_its_estimate():
    supply = Supply(0, [CostCurve((50,)), CostCurve((40,), published=False)])
    scenario = Scenario(supply, [Report("car", "home", 0, 1, (10,))])
    awards = [
        each.awards["car"] for each in clearings(Mechanism(exact_prices, flow_schedule), scenario)
    ]
    assert [(award.promise, award.plan[0]) for award in awards] == [(1, 0), (0, 0)]


@pytest.mark.parametrize(
    ("plan", "limit", "broken"),
    [
        ([1, 0], None, "ceiling"),
        ([0, 0], None, "promise"),
        ([0, 2], None, "rate"),
        ([0], None, "cover"),
        ([0, 1], 0, "limit"),
    ],
)
def test_the_frame_refuses_a_bad_schedule(plan, limit, broken):
    scenario = Scenario(supply_of([50], [1], limit=limit), [Report("car", "home", 0, 1, (10,))])
    with pytest.raises(ScheduleError, match=broken):
        run_online(Mechanism(exact_prices, lambda *_: [plan]), scenario)


def test_a_value_equal_to_its_price_buys_and_a_negative_price_adds_no_units():
    scenario = Scenario(supply_of([7], [-5], [-5]), [Report("car", "home", 0, 0, (7, 7))])
    assert run(scenario, "exact").sessions[0].units == 1
    scenario = Scenario(scenario.supply, [Report("car", "home", 0, 2, (7,))])
    (session,) = run(scenario, "exact").sessions
    assert (session.units, session.payment) == (1, -5)


def test_a_full_feeder_cuts_the_least_valued_units():
    needs = [Need(1, 1, (9, 2), 1), Need(1, 1, (5,), 1)]
    assert [sum(plan) for plan in flow_schedule(supply_of([1], [1], limit=1), needs)] == [1, 1]


@pytest.mark.parametrize(
    ("costs", "units", "charging", "plan"),
    [
        ([1, 1, 1, 1], 2, False, [1, 1, 0, 0]),
        ([1, 5, 1, 1], 2, False, [0, 0, 1, 1]),
        ([2, 5, 2, 1], 2, False, [0, 0, 1, 1]),
        ([1, 5, 2, 2], 2, False, [1, 0, 1, 0]),
        ([1, 5, 1, 1], 1, True, [1, 0, 0, 0]),
    ],
)
def test_of_equal_plans_the_unbroken_and_earlier_wins(costs, units, charging, plan):
    need = Need(3, 1, (9,) * units, 1, charging)
    assert flow_schedule(supply_of(*([cost] for cost in costs)), [need]) == [plan]


def test_cars_that_must_take_turns_do_so_in_blocks():
    cars = [Report(name, name, 0, 8, (9, 9, 9)) for name in "abc"]
    outcome = run(Scenario(supply_of(*[[1, 5]] * 9), cars), "exact")
    assert sorted(each.slots for each in outcome.sessions) == [(0, 1, 2), (3, 4, 5), (6, 7, 8)]
