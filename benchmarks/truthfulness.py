"""The audit at full size: 100,000 lies against each truthful mechanism, and its controls."""

from aggregator.mechanism import MECHANISMS, compile_kernels
from benchmarks.report import BenchmarkReport
from simulation.audit.search import Audit, Subject, batches, combined, try_batch
from simulation.parallel import run_all

CONTROLS = (
    Subject("greedy"),
    Subject("forecast", fault="bill"),
    Subject("forecast", fault="household"),
    Subject("paper", fault="ratchet"),
)


def audit(subject: Subject, tries: int, limit: int | None = None) -> Audit:
    return combined(run_all(try_batch, batches(subject, None, tries, 1, limit), "Lies"))


if __name__ == "__main__":
    report = BenchmarkReport()
    for name, mechanism in MECHANISMS.items():
        compile_kernels(mechanism)
        tally = audit(Subject(name), 100_000).plain
        report.figure(f"{name}: {tally.profitable} of {tally.tries} paid", not tally.profitable)
        tight = audit(Subject(name), 10_000, limit=1)
        text = f"{name}, limit 1: {tight.plain.profitable} of {tight.plain.tries} paid"
        report.figure(text, not tight.plain.profitable)
        report.figure(f"  curtailed: {tight.curtailed.profitable} of {tight.curtailed.tries} paid")
    for subject in CONTROLS:
        tally = audit(subject, 10_000).plain
        report.figure(f"{subject}: {tally.profitable} of {tally.tries} paid", tally.profitable > 0)
    report.finish()
