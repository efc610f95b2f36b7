"""Welfare as a percentage of the optimum, for scenario files. Give their paths as arguments.

Files whose names differ only in a last number are averaged.
"""

import re
import sys
from collections import defaultdict
from pathlib import Path
from statistics import fmean

from aggregator.mechanism import run
from simulation.parallel import run_all
from simulation.scenario_file import read_scenario

COMPARED = ("fcfs", "exact", "forecast")


def measure(file: Path) -> list[tuple[float, int]]:
    scenario = read_scenario(file, print)
    best = run(scenario, "optimal").welfare
    outcomes = [run(scenario, name) for name in COMPARED]
    return [(100 * o.welfare / best, sum(s.curtailed for s in o.sessions)) for o in outcomes]


if __name__ == "__main__":
    files = [Path(name) for name in sys.argv[1:]]
    groups = defaultdict(list)
    for file, result in zip(files, run_all(measure, files, "Markets"), strict=True):
        groups[re.sub(r"-\d+$", "", file.stem)].append(result)
    for group, results in groups.items():
        cells = [
            f"{name} {fmean(r[0] for r in column):.2f} ({sum(r[1] for r in column)} curtailed)"
            for name, column in zip(COMPARED, zip(*results, strict=True), strict=True)
        ]
        print(f"{group}: {', '.join(cells)}")
