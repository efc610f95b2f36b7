"""`optimal` has perfect foresight; `myopic` is optimal for the cars it knows. Neither bills."""

from aggregator.mechanism.book import pack
from aggregator.mechanism.kernels.allocate import allocate
from aggregator.mechanism.program import solve
from aggregator.mechanism.scenario import Outcome, Scenario, SessionOutcome
from aggregator.mechanism.types import Report


def run_optimal(scenario: Scenario) -> Outcome:
    book = pack(scenario.supply, reports=scenario.reports)
    plans = book.rows(solve(book), len(scenario.reports))
    sessions = [
        SessionOutcome(
            report,
            tuple(slot for slot, units in enumerate(plan, report.arrival) for _ in range(units)),
        )
        for report, plan in zip(scenario.reports, plans, strict=True)
    ]
    return Outcome.of(scenario.supply, sessions)


def run_myopic(scenario: Scenario) -> Outcome:
    supply = scenario.supply
    charged: dict[str, list[int]] = {report.id: [] for report in scenario.reports}
    for slot in range(supply.first_slot, supply.end_slot):
        rest = [
            Report(r.id, r.household, slot, r.departure, r.values[len(charged[r.id]) :], r.rate)
            for r in scenario.reports
            if r.arrival <= slot <= r.departure
        ]
        if rest:
            ahead = supply.between(slot, max(report.departure for report in rest) + 1)
            book = pack(ahead, reports=rest)
            falls = any(curve.falls for curve in ahead.curves)
            plans = book.rows(solve(book) if falls else allocate(book).units, len(rest))
            for report, plan in zip(rest, plans, strict=True):
                charged[report.id] += [slot] * plan[0]
    return Outcome.of(supply, [SessionOutcome(r, tuple(charged[r.id])) for r in scenario.reports])
