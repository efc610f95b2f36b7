"""Every mechanism by name."""

from collections.abc import Callable
from dataclasses import replace
from typing import cast

from aggregator.mechanism.baselines.fcfs import run_fcfs
from aggregator.mechanism.baselines.greedy import run_gcod, run_greedy
from aggregator.mechanism.baselines.optimal import run_myopic, run_optimal
from aggregator.mechanism.energy_schedule import NO_LIMIT, Block, Feeder, Job, schedule_energy
from aggregator.mechanism.exact import exact_prices
from aggregator.mechanism.flow import flow_schedule
from aggregator.mechanism.forecast import echo_forecast
from aggregator.mechanism.online import run_online
from aggregator.mechanism.own_stays import OwnStays
from aggregator.mechanism.paper import greedy_prices, mip_schedule
from aggregator.mechanism.scenario import Outcome, Scenario
from aggregator.mechanism.types import CostCurve, Mechanism, Report, SelectiveRule, Supply

MECHANISMS = {
    "forecast": Mechanism(exact_prices, flow_schedule, echo_forecast),
    "exact": Mechanism(exact_prices, flow_schedule),
    "paper": Mechanism(greedy_prices, mip_schedule),
}
"""Those that run on the frame, and so can run a live market. Each prices by a `SelectiveRule`."""

_BASELINES: dict[str, Callable[[Scenario, float], Outcome]] = {
    "greedy": run_greedy,
    "gcod": run_gcod,
    "fcfs": run_fcfs,
    # These two have no prices for a markup to raise.
    "myopic": lambda scenario, _: run_myopic(scenario),
    "optimal": lambda scenario, _: run_optimal(scenario),
}

NAMES = (*MECHANISMS, *_BASELINES)


def run(scenario: Scenario, mechanism: str, alpha: float = 1) -> Outcome:
    """Play `scenario`. `alpha` marks up the costs that prices see; the outcome counts true ones."""
    if mechanism in MECHANISMS:
        parts = MECHANISMS[mechanism]
        pricing = OwnStays(cast(SelectiveRule, parts.pricing), scenario)
        return run_online(replace(parts, pricing=pricing, alpha=alpha), scenario)
    if mechanism in _BASELINES:
        return _BASELINES[mechanism](scenario, alpha)
    raise ValueError(f"unknown mechanism {mechanism!r}: choose from {', '.join(NAMES)}")


def compile_kernels(mechanism: Mechanism) -> None:
    """Run a tiny market, so that the first real gate does not wait for the compiler."""
    supply = Supply(0, [CostCurve((1,))] * 2)
    run_online(mechanism, Scenario(supply, [Report("car", "home", 0, 1, (2,))]))
    feeder = Feeder(supply, 1, [1, 1], [0, 0], [NO_LIMIT] * 2)
    schedule_energy(feeder, [Job(0, [1], [Block(1, 2, firm=True)])])
