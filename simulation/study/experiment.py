"""The trials behind both figures, and their means with 95% intervals."""

import math
import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from aggregator.mechanism import MECHANISMS, NAMES, compile_kernels, run
from protocol.money import MILLION
from simulation.parallel import run_all
from simulation.study.trial import trial

CARS = (10, 20, 30, 50, 100, 200, 300)
PROFIT_CARS = 200
ALPHAS = (1.0, 1.1, 1.2, 1.4, 1.6, 1.8, 2.0, 2.5)
PRICED = (*MECHANISMS, "fcfs")

# Student's t at 97.5%, by degrees of freedom. Between entries it is interpolated in 1/df.
_T = {1: 12.706, 2: 4.303, 3: 3.182, 4: 2.776, 6: 2.447, 10: 2.228, 20: 2.086, 10**9: 1.960}


class Setting(NamedTuple):
    mechanism: str
    cars: int
    alpha: float


@dataclass(frozen=True)
class Point:
    mechanism: str
    cars: int
    alpha: float
    trials: int
    efficiency: float
    """Per cent of the optimum."""
    efficiency_ci95: float
    profit: float
    """Yen."""
    profit_ci95: float

    def trials_for(self, interval: float) -> int:
        """About how many would bring the efficiency's interval within so many points."""
        spread = self.efficiency_ci95 / _student(self.trials) * math.sqrt(self.trials)
        return next(n for n in count(2) if _student(n) * spread <= interval * math.sqrt(n))


def run_study(trials: int, seed: int, cars: Sequence[int], profit_cars: int) -> list[Point]:
    """Both figures, with the same number of trials at every size."""
    marked_up = {Setting(name, profit_cars, alpha) for alpha in ALPHAS for name in PRICED}
    return run_trials(at_cost(cars) | marked_up, dict.fromkeys([*cars, profit_cars], trials), seed)


def at_cost(cars: Sequence[int]) -> set[Setting]:
    """Figure 1's settings."""
    return {Setting(name, size, 1.0) for size in cars for name in NAMES if name != "optimal"}


def run_trials(settings: set[Setting], trials: Mapping[int, int], seed: int) -> list[Point]:
    """`trials` is by size. Every mechanism meets the same ones, so that it differs by no luck."""
    for mechanism in MECHANISMS.values():
        compile_kernels(mechanism)
    jobs = [
        (f"{seed}/{size}/{number}", sorted(each for each in settings if each.cars == size))
        for number in range(max(trials.values()))
        for size in sorted(trials)
        if number < trials[size]
    ]
    samples: defaultdict[Setting, list[tuple[float, float]]] = defaultdict(list)
    for result in run_all(_run_trial, jobs, "Trials"):
        for setting, sample in result.items():
            samples[setting].append(sample)
    return [
        Point(*setting, len(profits), *mean_and_interval(efficiencies), *mean_and_interval(profits))
        for setting in sorted(samples)
        for efficiencies, profits in [zip(*samples[setting], strict=True)]
    ]


def _run_trial(job: tuple[str, list[Setting]]) -> dict[Setting, tuple[float, float]]:
    seed, settings = job
    scenario = trial(settings[0].cars, seed)
    best = run(scenario, "optimal").welfare
    outcomes = {each: run(scenario, each.mechanism, each.alpha) for each in settings}
    return {
        setting: (100 * outcome.welfare / best if best else 100, outcome.profit / MILLION)
        for setting, outcome in outcomes.items()
    }


def mean_and_interval(samples: Sequence[float]) -> tuple[float, float]:
    trials = len(samples)
    interval = _student(trials) * statistics.stdev(samples) / math.sqrt(trials)
    return statistics.fmean(samples), interval


def _student(trials: int) -> float:
    degrees = sorted(_T, reverse=True)
    return float(np.interp(1 / (trials - 1), [1 / d for d in degrees], [_T[d] for d in degrees]))


def profit_lead(points: Sequence[Point], mechanism: str, rival: Point) -> float | None:
    """The share more that `mechanism` earns than `rival`, at the same efficiency if it has that."""
    curve = sorted((p.efficiency, p.profit) for p in points if p.mechanism == mechanism)
    if rival.profit <= 0 or not curve[0][0] <= rival.efficiency <= curve[-1][0]:
        return None
    efficiencies, profits = zip(*curve, strict=True)
    return float(np.interp(rival.efficiency, efficiencies, profits)) / rival.profit - 1
