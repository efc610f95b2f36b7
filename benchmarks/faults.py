"""2,000 nights of seeded faults, with no limit and with one. `what_breaks` replays any night."""

from functools import partial

from benchmarks.report import BenchmarkReport
from service.logs import LogSettings, configure_logging
from simulation.faults.night import what_breaks
from simulation.parallel import run_all

SEEDS = range(2000)


def quietly(seed: int, limited: bool = False) -> list[str]:
    configure_logging(LogSettings(level="error"))
    return what_breaks(seed, limited)


if __name__ == "__main__":
    report = BenchmarkReport()
    for limited, name in ((False, "with no limit"), (True, "with a limit")):
        outcomes = run_all(partial(quietly, limited=limited), SEEDS, f"Nights {name}")
        broken = {seed: what for seed, what in zip(SEEDS, outcomes, strict=True) if what}
        for seed, what in broken.items():
            report.figure(f"seed {seed}: {'; '.join(what)}")
        report.figure(f"{len(broken)} of {len(SEEDS)} nights {name} went wrong", not broken)
    report.finish()
