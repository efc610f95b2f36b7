"""What an operator decides about one market."""

from collections.abc import Callable
from dataclasses import dataclass

from aggregator.mechanism import CostCurve, Mechanism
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
