from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregator.mechanism import NAMES, Report, Scenario, run
from tests.support.markets import any_scenarios, scenarios, supply_of, values

TWO_CARS = Scenario(
    supply_of([4, 9], [1, 6], [7]),
    [Report("a", "a", 0, 1, (10, 5)), Report("b", "b", 1, 1, (8,))],
)


def result(name, scenario=TWO_CARS, alpha=1):
    return [(each.slots, each.units, each.payment) for each in run(scenario, name, alpha).sessions]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("greedy", [((0,), 1, 4), ((1,), 1, 5)]),
        ("gcod", [((0,), 1, 4), ((1,), 1, 5)]),
        ("fcfs", [((0, 1), 2, 5), ((1,), 1, 6)]),
        ("myopic", [((0,), 1, 0), ((1,), 1, 0)]),
        ("optimal", [((0,), 1, 0), ((1,), 1, 0)]),
    ],
)
def test_a_market_worked_on_paper(name, expected):
    assert result(name) == expected


def test_gcod_cancels_a_unit_and_still_pays_for_it():
    # The first unit goes at 8 and the second at 1, but sorted upward the second is priced at 8.
    scenario = Scenario(supply_of([8], [1]), [Report("a", "a", 0, 1, (10, 5))])
    assert result("gcod", scenario) == [((0, 1), 1, 1)]
    assert run(scenario, "gcod").welfare == 10 - 8 - 1


@pytest.mark.parametrize("name", ["forecast", "exact", "paper", "fcfs", "greedy", "gcod"])
def test_alpha_raises_prices_but_not_costs(name):
    scenario = Scenario(
        supply_of([10], [-10]), [Report(f"{t}", f"{t}", t, t, (20,)) for t in (0, 1)]
    )
    assert [payment for *_, payment in result(name, scenario, 1.5)] == [15, -5]
    assert run(scenario, name, 1.5).cost == 0


@given(any_scenarios(), st.sampled_from([1, 1.3, 2.5]))
def test_every_mechanism_is_feasible_and_none_beats_the_optimum(scenario, alpha):
    best = run(scenario, "optimal").welfare
    for name in NAMES:
        outcome = run(scenario, name, alpha)
        # A cancelled unit's value is not counted, though it may be negative.
        cancelled = sum(sum(s.report.values[s.units : len(s.slots)]) for s in outcome.sessions)
        assert outcome.welfare + cancelled <= best
        for slot, curve in enumerate(scenario.supply.curves):
            taken = [each.slots.count(slot) for each in outcome.sessions]
            assert curve.limit is None or sum(taken) <= curve.limit
            for units, r in zip(taken, scenario.reports, strict=True):
                assert units <= r.rate * (r.arrival <= slot <= r.departure)


@given(scenarios(), values)
def test_false_values_do_not_pay_against_fcfs(scenario, false):
    truth, *others = scenario.reports

    def utility(told):
        got = run(
            replace(scenario, reports=[replace(truth, values=told), *others]), "fcfs"
        ).sessions[0]
        return sum(truth.values[: got.units]) - got.payment

    assert utility(false[: len(truth.values)]) <= utility(truth.values)
