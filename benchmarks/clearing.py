"""How fast the market clears: against the paper's method, and up to 100,000 homes."""

import argparse
import multiprocessing
import random
import resource
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from aggregator.market.market import Market, MarketState
from aggregator.market.prices import slot_prices
from aggregator.market.rules import Enrolment, Rules
from aggregator.market.session import Bid, MarketSession, Phase
from aggregator.mechanism import (
    FORECAST_DAYS,
    MECHANISMS,
    CostCurve,
    Ratchet,
    Supply,
    compile_kernels,
    exact_prices,
    run,
)
from aggregator.mechanism import Report as CarReport
from benchmarks.report import BenchmarkReport, seconds
from protocol import messages
from protocol.messages import Demand, Leg, Metering
from protocol.terms import Terms
from simulation.study.trial import DAY, day_of_costs, draw_report, trial

HOURLY = Terms(currency="JPY", standard_rate=31_000_000, rate=4, watts=11_000)
QUARTER_HOURLY = Terms(
    currency="JPY", standard_rate=31_000_000, rate=4, watts=11_000, slot_seconds=900, unit_wh=750
)
TODAY = 20_000
HOUR = TODAY * DAY + 23  # At 23:00, when most cars are plugged in.

BASELINE = "6616980"
"""The last commit with whole units and slots. Its benchmark has the same drivers, at 3 kW."""
BASELINE_GATE = """
import sys, time
from benchmarks.clearing import MECHANISMS, busy_market, compile_kernels
compile_kernels(MECHANISMS["forecast"])
market = busy_market(int(sys.argv[1]))
started = time.process_time()
market.advance(market.next_gate)
print(time.process_time() - started)
"""


class Gate(NamedTuple):
    cpu_seconds: float
    cars: int
    gigabytes: float
    stall: float
    """The longest that another thread was kept waiting."""


def busy_market(homes: int, terms: Terms = HOURLY) -> Market:
    """Every home has come back today and on each of the seven days before."""
    parts, day = 3600 // terms.slot_seconds, terms.slots_per_day
    chance, slot = random.Random(homes), HOUR * parts
    costs = [
        CostCurve(tuple(cost // parts for cost in hour.costs), hour.step // parts)
        for hour in day_of_costs(scale=max(1, homes // 100))
        for _ in range(parts)
    ]
    names = [f"home-{number}" for number in range(homes)]
    reports = [
        _in_slots(draw_report(chance, name, date), parts, terms.rate)
        for date in range(TODAY - FORECAST_DAYS, TODAY + 1)
        for name in names
    ]
    recent = [each for each in reports if each.departure >= slot - day]

    # Playing the two days before would take too long, so all get the outsider's prices for them.
    first = min(each.arrival for each in recent)
    supply = Supply(first, [costs[each % day] for each in range(first, slot + 2 * day)])
    past = exact_prices(first, supply, recent, {None: terms.rate}, slot - first)
    rates: dict[str | None, int] = dict.fromkeys([None, *names], terms.rate)
    ratchet = Ratchet(first, slot, rates, np.tile(past, (len(rates), 1)))
    history = [each for each in reports if each.departure < slot - day]
    state = MarketState(ratchet, {}, [_session(each, ratchet, terms) for each in recent], history)
    market = Market(Rules(terms, MECHANISMS["forecast"]), lambda each: costs[each % day], state)
    market.enrol({name: Enrolment(name, terms.rate, terms.watts) for name in names})
    return market


def _in_slots(hourly: CarReport, parts: int, rate: int) -> CarReport:
    """The same stay and need, with each hour and each unit cut into `parts`."""
    return replace(
        hourly,
        arrival=hourly.arrival * parts,
        departure=(hourly.departure + 1) * parts - 1,
        values=tuple(part for value in hourly.values for part in [value // parts] * parts),
        rate=rate,
    )


def _session(report: CarReport, ratchet: Ratchet, terms: Terms) -> MarketSession:
    first, last, name = report.arrival, report.departure, report.household
    there, parts = last >= ratchet.next_slot, 3600 // terms.slot_seconds
    start, leave_at, watts = terms.start_of(first), terms.start_of(last + 1), terms.watts
    demands = tuple(Demand(parts * terms.unit_wh, value) for value in report.values[::parts])
    return MarketSession(
        charger=name,
        id=report.id,
        household=name,
        terms=terms,
        seq=0,
        metering=Metering(plugged_at=start, start_wh=0, legs=(Leg(0, start, leave_at, watts, 0),)),
        car_watts=watts,
        asked=messages.AgentReport(
            revision=0, leave_at=leave_at, values=report.values, demands=demands
        ),
        bid=Bid(
            revision=0,
            from_slot=first,
            first_slot=first,
            last_slot=last,
            values=report.values,
            rate=terms.rate,
        ),
        prices=slot_prices(ratchet, name, range(first, last + 1), terms.rate) if there else {},
        phase=Phase.OPEN if there else Phase.SUPERSEDED,
    )


def one_gate(homes: int, terms: Terms) -> Gate:
    market, stall = busy_market(homes, terms), 0.0
    worker = threading.Thread(target=market.advance, args=[market.next_gate])
    started, beat = time.process_time(), time.perf_counter()
    worker.start()
    while worker.is_alive():
        worker.join(0.01)
        stall, beat = max(stall, time.perf_counter() - beat), time.perf_counter()
    took, changes = time.process_time() - started, market.take_changes()
    if changes.failures:
        raise changes.failures[0][1]
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return Gate(took, changes.cleared[0].cars, gigabytes, stall)


def median_gate(homes: int, terms: Terms) -> Gate:
    compile_kernels(MECHANISMS["forecast"])
    one_gate(100, terms)  # Loads the live scheduler's kernels too.
    repeats = 3 if homes <= 10_000 else 1
    return sorted(one_gate(homes, terms) for _ in range(repeats))[repeats // 2]


def baseline_gate(homes: int) -> float:
    """CPU seconds. It needs the repository's history."""
    root = Path(__file__).parents[1]
    archive = subprocess.check_output(["git", "archive", BASELINE], cwd=root)
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        command = [sys.executable, "-c", BASELINE_GATE, str(homes)]
        return float(subprocess.check_output(command, cwd=folder))


def against_the_paper(report: BenchmarkReport) -> None:
    for name in ("exact", "paper"):
        compile_kernels(MECHANISMS[name])
    for cars, target, repeats in ((300, 20, 3), (3000, 200, 1)):
        scenario = trial(cars, "benchmark")
        exact = seconds(partial(run, scenario, "exact"), 5)
        paper = seconds(partial(run, scenario, "paper"), repeats)
        text = f"{cars} cars: exact {exact:.3f} s, paper {paper:.1f} s"
        report.figure(
            f"{text}, {paper / exact:.0f} times (target {target})", paper / exact >= target
        )


def at_scale(report: BenchmarkReport, most_homes: int, terms: Terms) -> float:
    """Return the CPU seconds of the largest gate. Only hourly slots have a target for memory."""
    times = []
    for homes in (most_homes // 100, most_homes // 10, most_homes):
        # A process for each size, so that its peak memory is its own.
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            gate = pool.apply(median_gate, (homes, terms))
        times.append(gate.cpu_seconds)
        report.figure(
            f"{homes} homes at 11 kW in slots of {terms.slot_seconds // 60} minutes, "
            f"{gate.cars} plugged in: {gate.cpu_seconds:.2f} s of CPU, {gate.gigabytes:.2f} GB, "
            f"other threads wait at most {1000 * gate.stall:.0f} ms",
            gate.gigabytes < 2 if terms is HOURLY else None,
        )
    for small, large in pairwise(times):
        report.figure(
            f"ten times the homes: {large / small:.1f} times (target 13)", large <= 13 * small
        )
    return times[-1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=100_000, help="in the largest market")
    parser.add_argument("--scale-only", action="store_true", help="leave out the paper's method")
    options, report = parser.parse_args(), BenchmarkReport()
    if options.homes < 1000:
        parser.error("--homes must be at least 1000")
    took, before = at_scale(report, options.homes, HOURLY), baseline_gate(options.homes)
    report.figure(
        f"{BASELINE} at 3 kW: {before:.2f} s of CPU. The hourly gate at 11 kW takes "
        f"{took / before:.2f} times that (target 1)",
        took <= before,
    )
    at_scale(report, options.homes, QUARTER_HOURLY)
    if not options.scale_only:
        against_the_paper(report)
    report.finish()


if __name__ == "__main__":
    main()
