"""What passes between a market and its ledger: the state it opens with, and what a step changed."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from aggregator.market.gate import ClearedSlot
from aggregator.market.session import Bid, Session
from aggregator.market.settlement import Settle
from aggregator.mechanism import CostCurve, Ratchet, Report
from protocol.messages import Correction, Receipt, Refusal, Welcome

Key = tuple[str, str]
"""A charger and its name for a session."""


@dataclass
class MarketState:
    ratchet: Ratchet
    past_costs: dict[int, CostCurve] = field(default_factory=dict)
    sessions: Iterable[Session] = ()
    history: Iterable[Report] = ()
    """The latest version of every recent report."""


@dataclass
class Changes:
    sessions: dict[Key, Session] = field(default_factory=dict)
    bids: list[tuple[Session, Bid]] = field(default_factory=list)
    billed: list[Session] = field(default_factory=list)
    checked: list[Session] = field(default_factory=list)
    retired: dict[Key, Session] = field(default_factory=dict)
    """Done with, and no longer held in memory."""
    cleared: list[ClearedSlot] = field(default_factory=list)
    corrections: list[tuple[str, Correction]] = field(default_factory=list)
    orders: list[Settle] = field(default_factory=list)
    ratchet: Ratchet | None = None
    seconds: float = 0
    """How long they took to make and store, which the shell measures."""
    replies: list[tuple[str, Welcome | Receipt | Refusal]] = field(default_factory=list)
    failures: list[tuple[Key, Exception]] = field(default_factory=list)
    """Sessions that could not be served. The market has gone on without them."""
