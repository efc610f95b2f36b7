"""Try lies against the real mechanism, and keep the one that pays best."""

import random
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from aggregator.mechanism import MECHANISMS, CostCurve, Outcome, Report, Scenario, Supply, run
from protocol.money import MILLION
from simulation.audit.faults import FAULTS
from simulation.audit.lies import Liar, Lie

BATCH = 50


@dataclass(frozen=True)
class Subject:
    mechanism: str
    alpha: float = 1
    fault: str | None = None

    def play(self, scenario: Scenario) -> Outcome:
        if self.fault is None:
            return run(scenario, self.mechanism, self.alpha)
        return FAULTS[self.fault](replace(MECHANISMS[self.mechanism], alpha=self.alpha), scenario)


@dataclass(frozen=True)
class Finding:
    gain: int
    lie: Lie
    scenario: Scenario


@dataclass
class Tally:
    tries: int = 0
    profitable: int = 0
    best: Finding | None = None

    def add(self, other: "Tally") -> None:
        self.tries += other.tries
        self.profitable += other.profitable
        if other.best and (self.best is None or other.best.gain > self.best.gain):
            self.best = other.best


@dataclass
class Audit:
    plain: Tally = field(default_factory=Tally)
    curtailed: Tally = field(default_factory=Tally)
    """Tries in which the liar's household was curtailed, with the truth or with the lie."""


@dataclass(frozen=True)
class Batch:
    subject: Subject
    scenario: Scenario | None
    """None for a random market."""
    limit: int | None
    seed: str
    tries: int


def batches(
    subject: Subject, scenario: Scenario | None, tries: int, seed: int, limit: int | None = None
) -> list[Batch]:
    return [
        Batch(subject, scenario, limit, f"{seed}/{done}", min(BATCH, tries - done))
        for done in range(0, tries, BATCH)
    ]


def try_batch(batch: Batch) -> Audit:
    chance, audit = random.Random(batch.seed), Audit()
    scenario = batch.scenario or random_market(chance, batch.limit)
    if not scenario.reports:
        return audit
    honest = batch.subject.play(scenario)
    liar = Liar(scenario, chance, may_overstate=batch.subject.mechanism in MECHANISMS)
    while audit.plain.tries + audit.curtailed.tries < batch.tries:
        lie = liar.invent()
        outcome = batch.subject.play(lie.applied_to(scenario))
        utility, cut = _utility(outcome, lie)
        if utility is None:
            continue
        fair, fair_cut = _utility(honest, Lie(lie.truth, (), (lie.truth,)))
        assert fair is not None
        finding = Finding(utility - fair, lie, scenario) if utility > fair else None
        tally = audit.curtailed if cut or fair_cut else audit.plain
        tally.add(Tally(1, finding is not None, finding))
    return audit


def combined(audits: Sequence[Audit]) -> Audit:
    total = Audit()
    for audit in audits:
        total.plain.add(audit.plain)
        total.curtailed.add(audit.curtailed)
    return total


def _utility(outcome: Outcome, lie: Lie) -> tuple[int | None, bool]:
    """The household's true gain over all its stays, and whether any was curtailed.

    The gain is None where the lie won more units than the car has room for.
    """
    own = [each for each in outcome.sessions if each.report.household == lie.truth.household]
    told = {report.id for report in lie.told}
    units = sum(each.units for each in own if each.report.id in told)
    value = sum(lie.truth.values[:units]) + sum(s.value for s in own if s.report.id not in told)
    utility = value - sum(each.payment for each in own)
    return (utility if units <= len(lie.truth.values) else None), any(s.curtailed for s in own)


def random_market(chance: random.Random, limit: int | None) -> Scenario:
    """Small and crowded, with short days, so that ties, echoes and second stays are common."""
    slots, day = chance.randint(2, 6), chance.randint(2, 4)

    def amounts(count: int, low: int) -> list[int]:
        return sorted(MILLION * chance.randint(low, 30) for _ in range(count))

    def report(name: str, arrival: int, last: int) -> Report:
        values = tuple(reversed(amounts(chance.randint(1, 4), 0)))
        departure, rate = chance.randint(arrival, last), chance.choice((1, 1, 1, 2))
        return Report(name, chance.choice("abcdefg"), arrival, departure, values, rate)

    curves = [CostCurve(tuple(amounts(3, -3)), limit=limit) for _ in range(slots)]
    reports = [
        report(f"car{n}", chance.randrange(slots), slots - 1) for n in range(chance.randint(3, 8))
    ]
    starts = [-chance.randint(1, 7 * day) for _ in range(chance.randint(0, 25))]
    history = [report(f"past{n}", start, start + 2) for n, start in enumerate(starts)]
    return Scenario(Supply(0, curves), reports, history, slots_per_day=day)
