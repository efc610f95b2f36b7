import json
import runpy
from collections import Counter
from dataclasses import replace
from statistics import fmean

import pytest
from numba.core.dispatcher import Dispatcher

from aggregator.mechanism import (
    MECHANISMS,
    Outlook,
    Report,
    Scenario,
    compile_kernels,
    echo_forecast,
    run,
)
from aggregator.mechanism.energy_schedule import Block, Feeder, Job, schedule_energy
from aggregator.mechanism.kernels import (
    allocate,
    externality,
    graph,
    greedy_market,
    pour,
    trial,
    unbroken,
)
from protocol.money import MILLION
from simulation.scenario_file import read_scenario
from simulation.study.trial import trial as paper_trial
from tests.support.commands import ROOT, SHARED
from tests.support.markets import supply_of


def week_of(households, hour=18):
    days = range(-7, 0)
    return [
        Report(f"{h}/{d}", h, 24 * d + hour, 24 * d + hour + 9, (-d,))
        for h in households
        for d in days
    ]


def test_every_past_day_is_one_future_and_a_household_comes_once_a_day():
    forecast = echo_forecast(week_of("abc"), Outlook(0, 48, 50, 24))
    assert len(forecast.futures) == 7
    for future in (forecast.priced, *forecast.futures):
        stays = sorted((each.household, each.arrival, each.departure) for each in future)
        assert stays == [(h, *stay) for h in "abc" for stay in ((18, 27), (42, 49))]
    tonight = Counter(
        each.id for future in forecast.futures for each in future if each.arrival == 18
    )
    assert tonight == Counter(each.id for each in week_of("abc"))


def test_a_young_market_plans_on_the_days_that_it_has():
    yesterday = [each for each in week_of("abcdefgh", hour=3) if each.arrival > -24]
    (future,) = echo_forecast(yesterday, Outlook(0, 24, 48, 24)).futures
    assert len(future) == 8


def test_nobody_is_expected_after_the_arrivals_end():
    forecast = echo_forecast(week_of("abc"), Outlook(0, 18, 50, 24))
    assert not forecast.priced
    assert not forecast.futures


def test_an_early_car_leaves_the_cheap_slot_to_a_car_that_always_comes_late():
    history = [Report(f"{day}", "late", 2 * day + 1, 2 * day + 1, (50,)) for day in range(-7, 0)]
    cars = [Report("early", "early", 0, 1, (40,)), Report("late", "late", 1, 1, (50,))]
    scenario = Scenario(supply_of([5], [1, 30]), cars, history, slots_per_day=2)
    assert [run(scenario, name).cost for name in ("exact", "forecast")] == [31, 6]


@pytest.mark.parametrize(("steepness", "target"), [("mild", 99.3), ("steep", 99.3)])
@pytest.mark.outside_data
def test_the_small_benchmark_markets_where_they_are_at_hand(steepness, target):
    files = sorted(SHARED.glob(f"scenarios/day-30-{steepness}-*.json"))
    best = json.loads((SHARED / "scenarios" / "optimal_welfare.json").read_text())
    shares = [run(read_scenario(f, print), "forecast").welfare / best[f.stem] for f in files]
    assert 100 * fmean(shares) / MILLION >= target


def test_no_kernel_is_left_to_compile_at_a_gate():
    modules = (allocate, externality, graph, greedy_market, pour, trial, unbroken)
    kernels = [each for m in modules for each in vars(m).values() if isinstance(each, Dispatcher)]
    for mechanism in MECHANISMS.values():
        compile_kernels(mechanism)
    compiled = [len(each.signatures) for each in kernels]
    assert min(compiled) == 1
    scenario = paper_trial(8, "seed")
    fast = replace(scenario, reports=[replace(each, rate=2) for each in scenario.reports])
    for name in MECHANISMS:
        run(fast, name, alpha=1.5)
    feeder = Feeder(supply_of([5], [1, 30]), 3000, [3000] * 2, [0, 0], [4000] * 2)
    job, future = Job(0, [3000] * 2, [Block(4000, 9, firm=False)]), [Report("b", "b", 1, 1, (9,))]
    schedule_energy(feeder, [job], [future])
    assert [len(each.signatures) for each in kernels] == compiled


def test_the_worked_example_is_as_the_manual_shows_it(capsys):
    runpy.run_path(ROOT / "examples" / "library.py")
    assert capsys.readouterr().out in (ROOT / "docs" / "mechanism.md").read_text()
