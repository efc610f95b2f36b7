"""`fairplug-sim run --mechanism exact` at real charging power, beside an earlier commit.

Times are CPU seconds, with the kernels compiled already: of the whole command, and of the market
alone, without starting Python or reading the file. It needs the repository's history. With `--live`
it times the pricing of one live gate instead, and with `--paper` it sets `exact` beside `paper`.
"""

import json
import os
import random
import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from aggregator.mechanism import (
    MECHANISMS,
    CostCurve,
    Mechanism,
    Ratchet,
    Scenario,
    Supply,
    compile_kernels,
    exact_prices,
    fix_prices,
    flow_schedule,
    greedy_prices,
    run,
    run_online,
)
from aggregator.mechanism import Report as CarReport
from aggregator.mechanism.own_stays import OwnStays
from aggregator.mechanism.types import Amounts, SelectiveRule
from benchmarks.report import BenchmarkReport
from simulation.scenario_file import scenario_document
from simulation.study.trial import DAY, day_of_costs, draw_report, trial

BASELINE = "6616980"
ROOT = Path(__file__).parent.parent
CASES = ((600, 4, 4, 10), (3000, 4, 1, 2.5), (3000, 1, 1, 1))
"""Cars, their rate, slots an hour, and how many times faster it should be."""

MARKET_ALONE = """
import pathlib, sys, time
from aggregator.mechanism import MECHANISMS, compile_kernels, run
from simulation.scenario_file import read_scenario
scenario = read_scenario(pathlib.Path(sys.argv[1]), print)
compile_kernels(MECHANISMS["exact"])
started = time.process_time()
run(scenario, "exact")
print(time.process_time() - started)
"""


def draw(chance: random.Random, household: str, day: int, rate: int, parts: int) -> CarReport:
    """The study's driver, with each hour and each unit cut into `parts`."""
    hourly = draw_report(chance, household, day)
    arrival = hourly.arrival * parts + chance.randrange(parts)
    return replace(
        hourly,
        arrival=arrival,
        departure=max(arrival, hourly.departure * parts + chance.randrange(parts)),
        values=tuple(value // parts for value in hourly.values for _ in range(parts)),
        rate=rate,
    )


def costs(cars: int, parts: int) -> list[CostCurve]:
    """A day of them, listed as far as any load goes, since a scenario file has no `step`."""
    hours = day_of_costs(scale=max(1, cars // 100))
    listed = [CostCurve(tuple((each.first(cars) // parts).tolist())) for each in hours]
    return [curve for curve in listed for _ in range(parts)]


def day_of_cars(cars: int, rate: int, parts: int) -> Scenario:
    chance = random.Random(cars)
    reports = [draw(chance, f"{number}", 0, rate, parts) for number in range(cars)]
    return Scenario(Supply(0, costs(cars, parts) * 2), reports, slots_per_day=DAY * parts)


def python(tree: Path, *arguments: str | Path) -> bytes:
    environment = os.environ | {"PYTHONPATH": str(tree)}
    return subprocess.check_output([sys.executable, *arguments], cwd=tree, env=environment)


def command(tree: Path, file: Path) -> tuple[float, list[tuple[int, float]]]:
    """CPU seconds, and each session's units and payment."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    printed = python(tree, "-m", "simulation", "run", file, "--mechanism", "exact", "--json")
    took = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return took, [(each["units"], each["payment"]) for each in json.loads(printed)["sessions"]]


def beside_the_baseline(report: BenchmarkReport, folder: Path) -> None:
    archive = subprocess.check_output(["git", "archive", BASELINE], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    file, trees = folder / "scenario.json", (folder, ROOT)

    def write(scenario: Scenario) -> None:
        file.write_text(json.dumps(scenario_document(scenario), default=float))

    write(day_of_cars(2, 1, 1))
    for tree in trees:
        command(tree, file)  # Compiles.
    old, new = (command(tree, file)[0] for tree in trees)
    report.figure(f"the command with two cars: {old:.2f} s at {BASELINE}, {new:.2f} s now")
    for cars, rate, parts, target in CASES:
        write(day_of_cars(cars, rate, parts))
        (old, expected), (new, found) = (command(tree, file) for tree in trees)
        report.figure(
            f"{cars} cars at rate {rate}, {DAY * parts} slots a day: the same units and payments",
            found == expected,
        )
        alone = [float(python(tree, "-c", MARKET_ALONE, file)) for tree in trees]
        for name, (before, now) in (("command", [old, new]), ("market alone", alone)):
            report.figure(
                f"  {name}: {before:.2f} s at {BASELINE}, {now:.2f} s now, "
                f"{before / now:.1f} times (target {target})",
                before / now >= target,
            )


def one_gate(homes: int, parts: int) -> float:
    """CPU seconds to fix 23:00's four tiers for every home, among three days' reports."""
    chance, day = random.Random(homes), DAY * parts
    names = [f"{number}" for number in range(homes)]
    reports = [draw(chance, name, number, 4, parts) for number in range(3) for name in names]
    supply, slot = Supply(0, costs(homes, parts) * 4), 2 * day - parts
    ratchet = Ratchet(slot, slot)
    ratchet.enrol(dict.fromkeys(names, 4))
    started = time.process_time()
    fix_prices(MECHANISMS["exact"], ratchet, supply, reports)
    return time.process_time() - started


def live(report: BenchmarkReport) -> None:
    compile_kernels(MECHANISMS["exact"])
    for parts in (1, 4):
        small, large = (one_gate(homes, parts) for homes in (10_000, 100_000))
        report.figure(
            f"{DAY * parts} slots a day: 10,000 homes {small:.2f} s, 100,000 {large:.2f} s, "
            f"{large / small:.1f} times (target 13)",
            large <= 13 * small,
        )


def pricing_seconds(rule: SelectiveRule, scenario: Scenario) -> float:
    """The CPU time that a run spends on pricing, which no scheduler affects."""
    pricing, spent = OwnStays(rule, scenario), []

    def timed(*arguments: Any, **named: Any) -> Amounts:
        started = time.process_time()
        prices = pricing(*arguments, **named)
        spent.append(time.process_time() - started)
        return prices

    run_online(Mechanism(timed, flow_schedule), scenario)
    return sum(spent)


def run_seconds(name: str, scenario: Scenario) -> float:
    started = time.process_time()
    run(scenario, name)
    return time.process_time() - started


def beside_the_paper(report: BenchmarkReport) -> None:
    def figure(text: str, exact: float, paper: float) -> None:
        report.figure(
            f"{text}: exact {exact:.3f} s, paper {paper:.2f} s, {paper / exact:.1f} times"
        )

    for name in ("exact", "paper"):
        compile_kernels(MECHANISMS[name])
    small = trial(300, "benchmark")
    figure("300 cars, whole", run_seconds("exact", small), run_seconds("paper", small))
    for scenario in (small, trial(3000, "benchmark")):
        exact, paper = (pricing_seconds(rule, scenario) for rule in (exact_prices, greedy_prices))
        figure(f"{len(scenario.reports)} cars, pricing", exact, paper)


if __name__ == "__main__":
    results = BenchmarkReport()
    if "--live" in sys.argv:
        live(results)
    elif "--paper" in sys.argv:
        beside_the_paper(results)
    else:
        with tempfile.TemporaryDirectory() as temporary:
            beside_the_baseline(results, Path(temporary))
    results.finish()
