"""`greedy` sells each slot with no thought of later ones. `gcod` adds cancellation to it."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate
from operator import sub

from aggregator.mechanism.frame import affordable, payment
from aggregator.mechanism.scenario import Outcome, Scenario, SessionOutcome
from aggregator.mechanism.types import UNAVAILABLE, CostCurve, Report, Supply


@dataclass(frozen=True)
class _Sale:
    """One slot's auction."""

    costs: CostCurve
    bids: list[tuple[int, Report]]
    """Highest first."""

    def winners(self) -> list[Report]:
        welfare = self._welfare([value for value, _ in self.bids], taken=0)
        sold = max(range(len(welfare)), key=lambda units: (welfare[units], units))
        return [report for _, report in self.bids[:sold]]

    def prices(self, outsider: Report) -> list[int]:
        """What `outsider` must beat for each unit: a displaced bid, or the next unit's cost."""
        values = [value for value, report in self.bids if report is not outsider]
        most = outsider.rate if self.costs.limit is None else min(outsider.rate, self.costs.limit)
        best = [max(self._welfare(values, taken)) for taken in range(most + 1)]
        return [*map(sub, best, best[1:]), *[UNAVAILABLE] * (outsider.rate - most)]

    def _welfare(self, values: list[int], taken: int) -> list[int]:
        """For each number of units sold, when `taken` more go to somebody else."""
        costs = self.costs.first(len(values) + taken)[: self.costs.limit].tolist()
        return list(accumulate(map(sub, values, costs[taken:]), initial=-sum(costs[:taken])))


def _sales(
    supply: Supply, reports: Sequence[Report], slots: range, served: Counter[str]
) -> Iterator[tuple[int, _Sale, list[Report]]]:
    """Run the auctions of `slots`, counting each car's units in `served`."""
    near = [r for r in reports if r.arrival < slots.stop and r.departure >= slots.start]
    for slot in slots:
        bids = [
            (value, report)
            for report in near
            if report.arrival <= slot <= report.departure
            for value in report.values[served[report.id] : served[report.id] + report.rate]
        ]
        sale = _Sale(supply[slot], sorted(bids, key=lambda bid: -bid[0]))
        winners = sale.winners()
        served.update(report.id for report in winners)
        yield slot, sale, winners


def run_greedy(scenario: Scenario, alpha: float = 1) -> Outcome:
    """The paper gives it no payments. Here a unit pays what it had to beat in its own slot."""
    supply = scenario.supply.marked_up(alpha)
    charged: defaultdict[str, list[int]] = defaultdict(list)
    paid: Counter[str] = Counter()
    slots = range(supply.first_slot, supply.end_slot)
    for slot, sale, winners in _sales(supply, scenario.reports, slots, Counter()):
        for report, units in Counter(winners).items():
            charged[report.id] += [slot] * units
            paid[report.id] += sum(sale.prices(report)[:units])
    sessions = [SessionOutcome(r, tuple(charged[r.id]), paid[r.id]) for r in scenario.reports]
    return Outcome.of(scenario.supply, sessions)


def run_gcod(scenario: Scenario, alpha: float = 1) -> Outcome:
    """Greedy with cancellation on departure (Gerding et al., 2011). Cancelled units still cost."""
    supply, greedy = scenario.supply.marked_up(alpha), run_greedy(scenario, alpha)
    first_arrival: dict[str, int] = {}
    for report in sorted(scenario.reports, key=lambda each: each.arrival):
        first_arrival.setdefault(report.household, report.arrival)

    sessions = []
    for session in greedy.sessions:
        report, start = session.report, first_arrival[session.report.household]
        # Until the household first arrives, the market without it is the real one.
        others = [each for each in greedy.sessions if each.report.household != report.household]
        served = Counter(each.report.id for each in others for slot in each.slots if slot < start)
        without = _sales(
            supply, [each.report for each in others], range(start, report.departure + 1), served
        )
        prices = [
            price
            for slot, sale, _ in without
            if slot >= report.arrival
            for price in sale.prices(report)
        ]
        kept = min(session.units, affordable(report.values, prices))
        sessions.append(
            SessionOutcome(
                report, session.slots, payment(prices, kept), cancelled=session.units - kept
            )
        )
    return Outcome.of(scenario.supply, sessions)
