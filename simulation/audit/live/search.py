"""Many lies on each street, each held against that street's truthful night."""

import contextlib
import random
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from service.logs import LogSettings, configure_logging
from simulation.audit.live.deeds import Conduct
from simulation.audit.live.faults import LIVE_FAULTS
from simulation.audit.live.lies import draw_lie, truth_of
from simulation.audit.live.night import Outcome, play_night
from simulation.audit.live.street import CENT, Street, draw_street

LIES_PER_STREET = 20
SLACK_SECONDS = 600
"""Trial offers, the margin before a deadline, and the time that it takes to notice a refusal."""


@dataclass(frozen=True)
class Batch:
    seed: int
    number: int
    tries: int
    mechanism: str = "forecast"
    alpha: float = 1
    fault: str | None = None


@dataclass(frozen=True)
class Try:
    street: Street
    lie: Conduct
    truthful: Outcome
    lying: Outcome

    @property
    def gain(self) -> int:
        return self.lying.utility - self.truthful.utility

    @property
    def tolerance(self) -> int:
        """Half a cent for each bill of either night, and one late stop at its dearest."""
        street = self.street
        per_kwh = max(street.subject.habit.must.up_to, *street.prices)
        rounding = (self.truthful.bills + self.lying.bills) * CENT // 2
        return rounding + street.settings.late_stop_wh * per_kwh // 1000

    @property
    def operator_loss(self) -> int:
        return self.lost_margin + self.lying.dividends - self.truthful.dividends

    @property
    def lost_margin(self) -> int:
        return self.truthful.margin - self.lying.margin

    @property
    def underpaid(self) -> bool:
        """The bill is short of the cost by more than the slack is worth, even beside the truth."""
        street = self.street
        slack = street.subject.kind.kw * SLACK_SECONDS / 3600 * max(street.prices)
        return min(self.lying.cost - self.lying.billed, self.lost_margin) > slack + self.tolerance


@dataclass
class LiveAudit:
    tries: int = 0
    profitable: Counter[tuple[str, ...]] = field(default_factory=Counter)
    """By the kinds that the lie combined."""
    underpaid: Counter[tuple[str, ...]] = field(default_factory=Counter)
    best: Try | None = None
    costliest: Try | None = None
    """For the operator, whether or not it paid."""


def batches(
    tries: int, seed: int, mechanism: str = "forecast", alpha: float = 1, fault: str | None = None
) -> list[Batch]:
    return [
        Batch(seed, number, min(LIES_PER_STREET, tries - first), mechanism, alpha, fault)
        for number, first in enumerate(range(0, tries, LIES_PER_STREET))
    ]


def tries_of(batch: Batch) -> Iterator[Try]:
    chance = random.Random(f"{batch.seed}/{batch.number}")
    street = draw_street(chance, batch.mechanism, batch.alpha)
    market = street.market()
    with LIVE_FAULTS[batch.fault]() if batch.fault else contextlib.nullcontext():
        truthful = play_night(street, market, truth_of(street.subject))
        for _ in range(batch.tries):
            lie = draw_lie(chance, street.subject)
            yield Try(street, lie, truthful, play_night(street, market, lie))


def try_batch(batch: Batch) -> LiveAudit:
    configure_logging(LogSettings(level="error"))  # It may be a worker's first job.
    return combined(map(_audit_of, tries_of(batch)))


def combined(audits: Iterable[LiveAudit]) -> LiveAudit:
    total = LiveAudit()
    for each in audits:
        total.tries += each.tries
        total.profitable += each.profitable
        total.underpaid += each.underpaid
        paying = filter(None, (total.best, each.best))
        total.best = max(paying, key=lambda one: one.gain, default=None)
        costly = filter(None, (total.costliest, each.costliest))
        total.costliest = max(costly, key=lambda one: one.operator_loss, default=None)
    return total


def _audit_of(one: Try) -> LiveAudit:
    audit = LiveAudit(1, costliest=one if one.operator_loss > 0 else None)
    if one.underpaid:
        audit.underpaid[one.lie.kinds] = 1
    if one.gain > one.tolerance:
        audit.profitable[one.lie.kinds], audit.best = 1, one
    return audit
