"""A whole market known in advance, and what a mechanism made of it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from aggregator.mechanism.types import Report, Supply


@dataclass(frozen=True, slots=True)
class Scenario:
    supply: Supply
    reports: Sequence[Report]
    """Each is unknown to an online mechanism before its arrival."""
    history: Sequence[Report] = ()
    """Reports from before the first slot, to forecast from. They take no supply."""
    arrivals_end: int | None = None
    """Nobody arrives in or after this slot."""
    slots_per_day: int = 24
    horizon: int | None = None
    """How many slots are priced at each gate, which no stay may exceed. By default, all."""
    memory: int | None = None
    """For how many slots after its last a report stays in the virtual market. By default, all."""
    left_early: Mapping[str, int] = field(default_factory=dict)
    """By report id: the last slot really stayed. The baselines take no notice of it."""


@dataclass(frozen=True, slots=True)
class SessionOutcome:
    report: Report
    slots: tuple[int, ...]
    """A slot once for each unit charged in it."""
    payment: int = 0
    curtailed: bool = False
    cancelled: int = 0
    """Units that were charged and then taken back, which only `gcod` does."""

    @property
    def units(self) -> int:
        return len(self.slots) - self.cancelled

    @property
    def value(self) -> int:
        return sum(self.report.values[: self.units])


@dataclass(frozen=True, slots=True)
class Outcome:
    sessions: Sequence[SessionOutcome]
    """In the order of the scenario's reports."""
    cost: int

    @classmethod
    def of(cls, supply: Supply, sessions: Sequence[SessionOutcome]) -> "Outcome":
        loads = Counter(slot for session in sessions for slot in session.slots)
        cost = sum(sum(supply[slot].first(units).tolist()) for slot, units in loads.items())
        return cls(sessions, cost)

    @property
    def welfare(self) -> int:
        return sum(session.value for session in self.sessions) - self.cost

    @property
    def profit(self) -> int:
        return sum(session.payment for session in self.sessions) - self.cost
