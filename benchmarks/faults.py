"""2,000 nights of seeded faults. `what_breaks(SEED)` replays any one of them."""

from benchmarks.report import Report
from service.logs import LogSettings, configure_logging
from simulation.faults.night import what_breaks
from simulation.parallel import run_all

SEEDS = range(2000)


def quietly(seed: int) -> list[str]:
    configure_logging(LogSettings(level="error"))
    return what_breaks(seed)


if __name__ == "__main__":
    report = Report()
    results = zip(SEEDS, run_all(quietly, SEEDS, "Nights"), strict=True)
    broken = {seed: what for seed, what in results if what}
    for seed, what in broken.items():
        report.figure(f"seed {seed}: {'; '.join(what)}")
    report.figure(f"{len(broken)} of {len(SEEDS)} nights went wrong", not broken)
    report.finish()
