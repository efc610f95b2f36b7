"""What an operator decides about one market."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, tzinfo

from aggregator.mechanism import CostCurve, Mechanism, greedy_prices
from protocol.terms import Terms

CostSource = Callable[[int], CostCurve]
"""A slot's costs as they are known now. They must not depend on any household's charging."""


@dataclass(frozen=True, slots=True)
class Enrolment:
    household: str
    rate: int = 1
    watts: int = 0
    """The cap, where it is not `rate` whole tiers."""


@dataclass(frozen=True)
class Rules:
    terms: Terms
    mechanism: Mechanism
    mechanism_name: str = ""
    """For the record of each gate, by which `verify` finds it again."""
    gate_seconds: int = 60
    """How long before its start a slot is cleared."""
    memory_seconds: int = 24 * 3600
    """How long after its last slot a report stays in the virtual market."""
    scarcity_cap: int | None = None
    """Per kWh: the most that the limit adds to a price. By default twice the standard rate."""
    dividend_percent: int = 0
    timezone: tzinfo = UTC
    """Whose calendar months dividends are summed by."""

    @property
    def scarcity(self) -> int:
        """For a unit."""
        cap = 2 * abs(self.terms.standard_rate) if self.scarcity_cap is None else self.scarcity_cap
        return self.terms.per_unit(cap)

    @property
    def ratchet(self) -> bool:
        """The paper's pricing keeps Eq. 1 to the letter. Otherwise an open price may fall."""
        return self.mechanism.pricing is greedy_prices
