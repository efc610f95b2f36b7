"""A scenario played through the frame, one slot at a time, as the daemon would meet it."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

from aggregator.mechanism.frame import Award, Stay, payment, reprice, schedule
from aggregator.mechanism.ratchet import Ratchet
from aggregator.mechanism.reports import Reports
from aggregator.mechanism.scenario import Outcome, Scenario, SessionOutcome
from aggregator.mechanism.types import Mechanism, Outlook, Report


@dataclass(frozen=True, slots=True)
class Clearing:
    slot: int
    ratchet: Ratchet
    """Shared between clearings: it moves on with the next one."""
    awards: dict[str, Award]
    """By report id, for the cars plugged in."""


def clearings(mechanism: Mechanism, scenario: Scenario) -> Iterator[Clearing]:
    """Clear each slot up to the last departure. Every car takes what it is commanded."""
    supply = scenario.supply
    arriving: defaultdict[int, list[Report]] = defaultdict(list)
    rates: dict[str | None, int] = {}
    for report in scenario.reports:
        supply.between(report.arrival, report.departure + 1)
        arriving[report.arrival].append(report)
        rates[report.household] = max(report.rate, rates.get(report.household, 1))
    if len({report.id for report in scenario.reports}) < len(scenario.reports):
        raise ValueError("two reports have the same id")

    ratchet = Ratchet(supply.first_slot, supply.first_slot)
    ratchet.enrol({None: max(rates.values(), default=1)})
    known = Reports()
    stays: list[Stay] = []
    end = max((report.departure + 1 for report in scenario.reports), default=supply.first_slot)
    arrivals_end = supply.end_slot
    if scenario.arrivals_end is not None:
        arrivals_end = min(arrivals_end, scenario.arrivals_end)
    for slot in range(supply.first_slot, end):
        # Until its first report a household's prices are the outsider's, so it can enrol late.
        ratchet.enrol({report.household: rates[report.household] for report in arriving[slot]})
        for report in arriving[slot]:
            known.put(report.id, report)
        stays += map(Stay, arriving[slot])
        ahead = scenario.horizon or supply.end_slot - slot
        end_slot = min(supply.end_slot, slot + 2 * ahead)
        outlook = Outlook(slot, min(arrivals_end, slot + ahead), end_slot, scenario.slots_per_day)
        forecast = mechanism.forecaster(chain(scenario.history, known), outlook)
        remembered = known.in_market(slot, scenario.memory)
        near = supply.between(supply.first_slot, end_slot)
        reprice(mechanism, ratchet, near, remembered, forecast.priced, min(ahead, end_slot - slot))
        plans = schedule(mechanism, ratchet, supply, stays, forecast.futures)
        awards = list(zip(stays, plans, strict=True))
        yield Clearing(slot, ratchet, {stay.report.id: award for stay, award in awards})
        gone = [name for name, last_slot in scenario.left_early.items() if last_slot == slot]
        for name in gone:
            known.put(name, replace(known[name], departure=slot))
        stays = [
            Stay(stay.report, stay.delivered + award.plan[0], charging=award.plan[0] > 0)
            for stay, award in awards
            if known[stay.report.id].departure > slot
        ]


def run_online(mechanism: Mechanism, scenario: Scenario) -> Outcome:
    reports = {report.id: report for report in scenario.reports}
    charged: dict[str, list[int]] = {name: [] for name in reports}
    curtailed: set[str] = set()
    sessions: dict[str, SessionOutcome] = {}
    for clearing in clearings(mechanism, scenario):
        for name, award in clearing.awards.items():
            report, slots = reports[name], charged[name]
            slots += [clearing.slot] * award.plan[0]
            if award.curtailed:
                curtailed.add(name)
            if clearing.slot == scenario.left_early.get(name, report.departure):
                prices = clearing.ratchet.window(
                    report.household, report.arrival, clearing.slot, report.rate
                )
                # A cut that a later price rise would have made anyway cost the driver nothing.
                short = name in curtailed and len(slots) < award.promise
                sessions[name] = SessionOutcome(
                    report, tuple(slots), payment(prices, len(slots)), short
                )
    return Outcome.of(scenario.supply, [sessions[name] for name in reports])
