"""`optimal`: the most welfare that perfect foresight allows. A yardstick, so it bills nothing."""

from aggregator.mechanism.book import pack
from aggregator.mechanism.program import solve
from aggregator.mechanism.scenario import Outcome, Scenario, SessionOutcome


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
