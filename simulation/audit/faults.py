"""Mechanisms broken on purpose, to show that the audit can find a lie."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from aggregator.mechanism import (
    UNPRICED,
    Mechanism,
    Outcome,
    Report,
    Scenario,
    Supply,
    clearings,
    run_online,
)
from aggregator.mechanism.types import Amounts


def _ratchet_starts_at_plug_in(mechanism: Mechanism, scenario: Scenario) -> Outcome:
    def pricing(
        slot: int,
        supply: Supply,
        reports: Sequence[Report],
        rates: dict[str | None, int],
        slots: int | None = None,
    ) -> Amounts:
        offers = mechanism.pricing(slot, supply, reports, rates, slots)
        present = {each.household for each in reports if each.arrival <= slot <= each.departure}
        away = np.repeat([household not in present for household in rates], list(rates.values()))
        offers[away, 1:] = UNPRICED
        return offers

    return run_online(replace(mechanism, pricing=pricing), scenario)


def _bill_for_the_slots_charged(mechanism: Mechanism, scenario: Scenario) -> Outcome:
    reports = {report.id: report for report in scenario.reports}
    paid: Counter[str] = Counter()
    for clearing in clearings(mechanism, scenario):
        for name, award in clearing.awards.items():
            household, slot = reports[name].household, clearing.slot
            paid[name] += sum(clearing.ratchet.window(household, slot, slot, award.plan[0]))
    outcome = run_online(mechanism, scenario)
    sessions = [replace(each, payment=paid[each.report.id]) for each in outcome.sessions]
    return replace(outcome, sessions=sessions)


def _only_the_session_left_out(mechanism: Mechanism, scenario: Scenario) -> Outcome:
    apart = [replace(report, household=report.id) for report in scenario.reports]
    outcome = run_online(mechanism, replace(scenario, reports=apart))
    pairs = zip(outcome.sessions, scenario.reports, strict=True)
    return replace(outcome, sessions=[replace(each, report=report) for each, report in pairs])


FAULTS: dict[str, Callable[[Mechanism, Scenario], Outcome]] = {
    "ratchet": _ratchet_starts_at_plug_in,
    "bill": _bill_for_the_slots_charged,
    "household": _only_the_session_left_out,
}
