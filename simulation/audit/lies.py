"""The lies that a household could tell about one of its stays."""

import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from aggregator.mechanism import Report, Scenario


@dataclass(frozen=True)
class Lie:
    truth: Report
    kinds: tuple[str, ...]
    told: tuple[Report, ...]
    """Reported in place of the truth: two if the car is unplugged and plugged in again."""
    yesterday: Report | None = None
    """A false report from before the scenario, which costs the liar nothing."""

    def applied_to(self, scenario: Scenario) -> Scenario:
        reports = [
            told
            for each in scenario.reports
            for told in (self.told if each is self.truth else [each])
        ]
        last = self.told[-1]
        overstated = last.departure > self.truth.departure
        return replace(
            scenario,
            reports=reports,
            history=[*scenario.history, *filter(None, [self.yesterday])],
            left_early={last.id: self.truth.departure} if overstated else {},
        )


class Liar:
    def __init__(self, scenario: Scenario, chance: random.Random, may_overstate: bool) -> None:
        self._scenario, self._chance = scenario, chance
        # Outcomes change where a value crosses a cost or another value, so lies aim at those.
        costs = [cost for curve in scenario.supply.curves for cost in curve.costs[:8]]
        self._amounts = sorted({*costs, *(v for each in scenario.reports for v in each.values)})
        self._twists: dict[str, Callable[[Lie], Lie]] = {
            "values": self._false_values,
            "late arrival": self._late_arrival,
            "early departure": self._early_departure,
            "lower rate": self._lower_rate,
            "plugging in again": self._plug_in_again,
            "false report the day before": self._false_yesterday,
        }
        if may_overstate:
            self._twists["overstated departure"] = self._overstated_departure

    def invent(self) -> Lie:
        """Up to three twists on one report. The first always changes something."""
        truth = self._chance.choice(self._scenario.reports)
        lie, wanted = Lie(truth, (), (truth,)), self._chance.choice((1, 1, 2, 3))
        for kind in self._chance.sample(list(self._twists), len(self._twists)):
            if len(lie.kinds) < wanted and (twisted := self._twists[kind](lie)) != lie:
                lie = replace(twisted, kinds=(*lie.kinds, kind))
        return lie

    def _values(self, count: int) -> tuple[int, ...]:
        picks = (
            self._chance.choice(self._amounts) + self._chance.randint(-1, 1) for _ in range(count)
        )
        return _falling(list(picks))

    def _false_values(self, lie: Lie) -> Lie:
        chance, values = self._chance, lie.told[0].values
        factor = chance.uniform(0, 2)
        false = chance.choice(
            [
                self._values(chance.randint(0, len(values) + 1)),
                tuple(round(value * factor) for value in values),
                _falling([*chance.sample(values, max(0, len(values) - 1)), *self._values(1)]),
                values[: chance.randint(0, len(values))],
            ]
        )
        return replace(lie, told=(replace(lie.told[0], values=false), *lie.told[1:]))

    def _late_arrival(self, lie: Lie) -> Lie:
        first = lie.told[0]
        arrival = self._chance.randint(first.arrival, min(first.departure, lie.truth.departure))
        return replace(lie, told=(replace(first, arrival=arrival), *lie.told[1:]))

    def _early_departure(self, lie: Lie) -> Lie:
        last = lie.told[-1]
        return _leaving(lie, self._chance.randint(last.arrival, last.departure))

    def _overstated_departure(self, lie: Lie) -> Lie:
        end = self._scenario.supply.end_slot
        return _leaving(lie, self._chance.randrange(lie.truth.departure, end))

    def _lower_rate(self, lie: Lie) -> Lie:
        rate = self._chance.randint(1, lie.truth.rate)
        return replace(lie, told=tuple(replace(each, rate=rate) for each in lie.told))

    def _plug_in_again(self, lie: Lie) -> Lie:
        (whole,) = lie.told
        really_leaves = min(whole.departure, lie.truth.departure)
        if whole.arrival == really_leaves:
            return lie
        back = self._chance.randint(whole.arrival + 1, really_leaves)
        before, after = ([v for v in whole.values if self._chance.random() < 0.6] for _ in "12")
        first = replace(whole, departure=back - 1, values=tuple(before))
        second = replace(whole, id=f"{whole.id} (again)", arrival=back, values=tuple(after))
        return replace(lie, told=(first, second))

    def _false_yesterday(self, lie: Lie) -> Lie:
        chance, day = self._chance, self._scenario.slots_per_day
        arrival = self._scenario.supply.first_slot - chance.randint(
            1, chance.choice((day, 7 * day))
        )
        values = self._values(chance.randint(1, 6))
        departure = arrival + chance.randrange(day)
        return replace(
            lie, yesterday=Report("false", lie.truth.household, arrival, departure, values)
        )


def _leaving(lie: Lie, departure: int) -> Lie:
    return replace(lie, told=(*lie.told[:-1], replace(lie.told[-1], departure=departure)))


def _falling(values: Sequence[int]) -> tuple[int, ...]:
    return tuple(sorted(values, reverse=True))
