"""`fcfs`: each car in turn books the cheapest units left, and pays what they cost."""

from collections import Counter

from aggregator.mechanism.scenario import Outcome, Scenario, SessionOutcome


def run_fcfs(scenario: Scenario, alpha: float = 1) -> Outcome:
    """Cars that arrive together go in the order of the scenario's reports."""
    supply = scenario.supply.marked_up(alpha)
    load: Counter[int] = Counter()
    next_cost = {slot: supply[slot].cost(1) for slot in range(supply.first_slot, supply.end_slot)}
    sessions = {}
    for report in sorted(scenario.reports, key=lambda each: each.arrival):
        room = dict.fromkeys(range(report.arrival, report.departure + 1), report.rate)
        slots, paid = [], 0
        for value in report.values:
            slot = min((s for s in room if room[s]), key=next_cost.__getitem__, default=None)
            if slot is None or next_cost[slot] > value:
                break
            slots.append(slot)
            paid += next_cost[slot]
            room[slot] -= 1
            load[slot] += 1
            next_cost[slot] = supply[slot].cost(load[slot] + 1)
        sessions[report.id] = SessionOutcome(report, tuple(sorted(slots)), paid)
    return Outcome.of(scenario.supply, [sessions[report.id] for report in scenario.reports])
