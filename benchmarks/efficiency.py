"""Welfare as a percentage of the optimum, for scenario files. Give their paths as arguments.

Files whose names differ only in a last number are averaged. With `--study FOLDER [CARS]` it draws
the study's Figure 1 instead, with CARS in all at each size: small markets vary more, and cost less.
"""

import re
import sys
from collections import defaultdict
from pathlib import Path
from statistics import fmean

from aggregator.mechanism import run
from simulation.parallel import run_all
from simulation.scenario_file import read_scenario
from simulation.study.experiment import CARS, at_cost, run_trials
from simulation.study.figures import write_figures

COMPARED = ("fcfs", "exact", "forecast")


def measure(file: Path) -> list[tuple[float, int]]:
    scenario = read_scenario(file, print)
    best = run(scenario, "optimal").welfare
    outcomes = [run(scenario, name) for name in COMPARED]
    return [(100 * o.welfare / best, sum(s.curtailed for s in o.sessions)) for o in outcomes]


def study(folder: Path, cars_in_all: int = 3000) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    points = run_trials(at_cost(CARS), {cars: max(2, cars_in_all // cars) for cars in CARS}, 1)
    write_figures(folder, points, [])
    for each in points:
        print(
            f"{each.mechanism}, {each.cars} cars: {each.efficiency:.2f} "
            f"±{each.efficiency_ci95:.2f} in {each.trials} trials; "
            f"±0.2 needs {each.trials_for(0.2)}"
        )


def compare(files: list[Path]) -> None:
    groups = defaultdict(list)
    for file, result in zip(files, run_all(measure, files, "Markets"), strict=True):
        groups[re.sub(r"-\d+$", "", file.stem)].append(result)
    for group, results in groups.items():
        cells = [
            f"{name} {fmean(r[0] for r in column):.2f} ({sum(r[1] for r in column)} curtailed)"
            for name, column in zip(COMPARED, zip(*results, strict=True), strict=True)
        ]
        print(f"{group}: {', '.join(cells)}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--study"]:
        study(Path(sys.argv[2]), *map(int, sys.argv[3:4]))
    else:
        compare([Path(name) for name in sys.argv[1:]])
