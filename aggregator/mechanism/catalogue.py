"""Every mechanism by name."""

from collections.abc import Callable
from functools import partial

from aggregator.mechanism.exact import exact_prices
from aggregator.mechanism.flow import flow_schedule
from aggregator.mechanism.online import run_online
from aggregator.mechanism.optimal import run_optimal
from aggregator.mechanism.scenario import Outcome, Scenario
from aggregator.mechanism.types import CostCurve, Mechanism, Report, Supply

MECHANISMS = {"exact": Mechanism(exact_prices, flow_schedule)}
"""The truthful ones, which a live market can run."""

_RUNNERS: dict[str, Callable[[Scenario], Outcome]] = {
    **{name: partial(run_online, mechanism) for name, mechanism in MECHANISMS.items()},
    "optimal": run_optimal,
}

NAMES = tuple(_RUNNERS)


def run(scenario: Scenario, mechanism: str) -> Outcome:
    if mechanism not in _RUNNERS:
        raise ValueError(f"unknown mechanism {mechanism!r}: choose from {', '.join(NAMES)}")
    return _RUNNERS[mechanism](scenario)


def compile_kernels(mechanism: Mechanism) -> None:
    """Run a tiny market, so that the first real gate does not wait for the compiler."""
    supply = Supply(0, [CostCurve((1,))] * 2)
    run_online(mechanism, Scenario(supply, [Report("car", "home", 0, 1, (2,))]))
