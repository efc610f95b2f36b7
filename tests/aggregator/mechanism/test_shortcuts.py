"""Every shortcut in pricing against the long way round."""

import random
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aggregator.mechanism import (
    MECHANISMS,
    CostCurve,
    Report,
    Scenario,
    Supply,
    exact_prices,
    greedy_prices,
    run,
    run_online,
)
from tests.aggregator.mechanism.test_against_highs import flow_welfare
from tests.support.markets import any_scenarios

PRECIOUS = 10_000


def crowd(seed):
    """So many cars in so few slots that some slots are interchangeable, and others nearly."""
    chance = random.Random(seed)
    slots, cars = chance.randint(3, 10), chance.choice((15, 40, 120))
    curves = [
        CostCurve(
            (chance.randint(-5, 40),), chance.randint(0, 4), chance.choice((None, cars // 2, cars))
        )
        for _ in range(slots)
    ]
    reports = []
    for n in range(cars):
        first, last = sorted(chance.choices(range(slots), k=2))
        values = sorted(chance.choices(range(200), k=chance.randint(1, 6)), reverse=True)
        household = f"{chance.randrange(cars)}"
        reports.append(Report(f"{n}", household, first, last, tuple(values), chance.randint(1, 4)))
    return Scenario(Supply(0, curves), reports)


@pytest.mark.parametrize("seed", range(25))
def test_prices_in_a_crowd_are_those_of_solving_afresh(seed):
    scenario = crowd(seed)
    rates = {None: 4} | {each.household: 4 for each in scenario.reports[:3]}
    prices = exact_prices(0, scenario.supply, scenario.reports, rates)
    for household, rows in zip(rates, np.split(prices, len(rates)), strict=True):
        others = [each for each in scenario.reports if each.household != household]
        for slot in range(len(scenario.supply.curves)):
            takers = [Report("t", "t", slot, slot, (PRECIOUS,) * units, 4) for units in range(5)]
            welfare = [flow_welfare(replace(scenario, reports=[*others, each])) for each in takers]
            assert rows[:, slot].tolist() == (PRECIOUS - np.diff(welfare)).tolist()


def greedy_welfare(supply, reports, slot, taken):
    load = [taken if each == slot else 0 for each in range(len(supply.curves))]
    welfare = -sum(supply[slot].cost(unit + 1) for unit in range(taken))
    held = {each.id: [0] * len(load) for each in reports}
    bids = [(value, each) for each in reports for value in each.values]
    for value, car in sorted(bids, key=lambda bid: -bid[0]):
        room = [t for t in range(car.arrival, car.departure + 1) if held[car.id][t] < car.rate]
        cost, best = min(((supply[t].cost(load[t] + 1), t) for t in room), default=(value + 1, 0))
        if cost <= value:
            welfare += value - cost
            load[best] += 1
            held[car.id][best] += 1
    return welfare


@settings(max_examples=150)
@given(any_scenarios(limited=False))
def test_the_papers_prices_are_those_of_a_plain_loop(scenario):
    prices = greedy_prices(0, scenario.supply, scenario.reports, {"a": 3})
    others = [each for each in scenario.reports if each.household != "a"]
    for slot in range(len(scenario.supply.curves)):
        welfare = [greedy_welfare(scenario.supply, others, slot, taken) for taken in range(4)]
        assert prices[:, slot].tolist() == (-np.diff(welfare)).tolist()


@pytest.mark.parametrize("name", MECHANISMS)
@settings(max_examples=60)
@given(scenario=any_scenarios(), memory=st.sampled_from([None, 0, 1]), bounded=st.booleans())
def test_pricing_own_stays_alone_changes_no_outcome(name, scenario, memory, bounded):
    longest = max((each.departure - each.arrival + 1 for each in scenario.reports), default=1)
    scenario = replace(scenario, memory=memory, horizon=longest if bounded else None)
    assert run(scenario, name) == run_online(MECHANISMS[name], scenario)
