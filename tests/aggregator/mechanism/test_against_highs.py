"""The kernels against a general solver, and the solver against brute force."""

import random
from collections import Counter
from dataclasses import replace
from itertools import accumulate, product

import pytest
from hypothesis import given, settings

from aggregator.mechanism import (
    UNAVAILABLE,
    CostCurve,
    Need,
    Report,
    Scenario,
    Supply,
    exact_prices,
    flow_schedule,
    run,
)
from aggregator.mechanism.book import pack
from aggregator.mechanism.kernels.allocate import allocate
from tests.support.markets import any_scenarios, scenarios, supply_of

PRECIOUS = 10_000


def cost_of(supply, plans):
    loads = Counter()
    for first, plan in plans:
        loads.update(dict(enumerate(plan, first)))
    return sum(sum(supply.curves[slot].first(units).tolist()) for slot, units in loads.items())


def flow_welfare(scenario):
    book = pack(scenario.supply, reports=scenario.reports)
    plans = book.rows(allocate(book).units, len(scenario.reports))
    pairs = list(zip(scenario.reports, plans, strict=True))
    value = sum(sum(report.values[: sum(plan)]) for report, plan in pairs)
    return value - cost_of(scenario.supply, [(report.arrival, plan) for report, plan in pairs])


def losses_by_definition(scenario, household, slot, rate):
    """What the others lose as an irresistible bidder takes one more unit, and one more."""
    others = [report for report in scenario.reports if report.household != household]
    welfare = []
    for units in range(rate + 1):
        taker = Report("taker", "taker", slot, slot, (PRECIOUS,) * units, rate)
        best = run(replace(scenario, reports=[*others, taker]), "optimal")
        welfare.append(
            best.welfare - PRECIOUS * units if best.sessions[-1].units == units else None
        )
    return [
        UNAVAILABLE if welfare[units + 1] is None else welfare[units] - welfare[units + 1]
        for units in range(rate)
    ]


def large_scenario(seed):
    """More than 64 slots and cars, so that every bitset spans several words."""
    chance = random.Random(seed)
    curves = [
        CostCurve(tuple(sorted(chance.sample(range(-5, 90), 3))), chance.randint(0, 9), limit=5)
        for _ in range(140)
    ]
    reports = []
    for n in range(300):
        arrival = chance.randrange(140)
        departure = min(139, arrival + chance.randrange(20))
        values = tuple(sorted(chance.choices(range(100), k=chance.randint(1, 6)), reverse=True))
        reports.append(
            Report(f"{n}", f"{n % 90}", arrival, departure, values, chance.randint(1, 2))
        )
    return Scenario(Supply(0, curves), reports)


@settings(max_examples=300)
@given(any_scenarios(falling=False))
def test_the_flow_finds_the_optimum(scenario):
    assert flow_welfare(scenario) == run(scenario, "optimal").welfare


@pytest.mark.parametrize("seed", range(3))
def test_a_large_market(seed):
    scenario = large_scenario(seed)
    assert flow_welfare(scenario) == run(scenario, "optimal").welfare
    rates = {f"{n}": 1 + n % 2 for n in range(90)}
    prices = exact_prices(0, scenario.supply, scenario.reports, rates)
    for household, rows in (("88", prices[-3:-2]), ("89", prices[-2:])):
        slot = next(r.arrival for r in scenario.reports if r.household == household)
        assert rows[:, slot].tolist() == losses_by_definition(scenario, household, slot, len(rows))


@settings(max_examples=60)
@given(any_scenarios(falling=False))
def test_a_price_is_what_the_others_lose(scenario):
    rates = {None: 1, "a": 1, "b": 3, "c": 1}
    prices = exact_prices(0, scenario.supply, scenario.reports, rates)
    for (household, rate), end in zip(rates.items(), accumulate(rates.values()), strict=True):
        for slot in range(len(scenario.supply.curves)):
            expected = losses_by_definition(scenario, household, slot, rate)
            assert prices[end - rate : end, slot].tolist() == expected


@settings(max_examples=300)
@given(any_scenarios(limited=False))
def test_the_scheduler_finds_the_least_cost(scenario):
    needs = [
        Need(
            r.departure, r.rate, r.values[: r.rate * (r.departure + 1)], r.rate, bool(r.arrival % 2)
        )
        for r in scenario.reports
    ]
    plans = flow_schedule(scenario.supply, needs)
    compelled = [
        Report(f"{n}", f"{n}", 0, need.departure, (PRECIOUS,) * len(need.values), need.rate)
        for n, need in enumerate(needs)
    ]
    assert [sum(plan) for plan in plans] == [len(need.values) for need in needs]
    best = run(replace(scenario, reports=compelled), "optimal")
    assert cost_of(scenario.supply, [(0, plan) for plan in plans]) == best.cost


@settings(max_examples=60)
@given(scenarios(falling=True, cars=2))
def test_the_optimum_with_falling_costs_is_that_of_brute_force(scenario):
    reports = scenario.reports
    patterns = [
        [p for p in product((0, 1), repeat=r.departure - r.arrival + 1) if sum(p) <= len(r.values)]
        for r in reports
    ]
    best = max(
        sum(sum(r.values[: sum(plan)]) for r, plan in zip(reports, plans, strict=True))
        - cost_of(scenario.supply, zip([r.arrival for r in reports], plans, strict=True))
        for plans in product(*patterns)
    )
    assert run(scenario, "optimal").welfare == best


def test_falling_costs_are_priced_on_their_running_maximum():
    others = [Report("other", "other", 0, 0, (50,))]
    assert exact_prices(0, supply_of([10, 2, 30]), others, {None: 2}).tolist() == [[10], [30]]
