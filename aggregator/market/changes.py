"""What passes between a market and its ledger: the state it opens with, and what a step changed."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from aggregator.market.dividend import SlotDividends
from aggregator.market.gate import ClearedSlot
from aggregator.market.limit.account import Record
from aggregator.market.limit.lessor import StreetPower
from aggregator.market.session import Bid, MarketSession
from aggregator.market.settlement import Settle
from aggregator.mechanism import CostCurve, Ratchet, Report
from aggregator.mechanism.types import Amounts
from protocol.messages import Correction, Lease, Receipt, Refusal, Welcome

Key = tuple[str, str]
"""A charger and its name for a session."""


@dataclass
class MarketState:
    ratchet: Ratchet
    past_costs: dict[int, CostCurve] = field(default_factory=dict)
    sessions: Iterable[MarketSession] = ()
    history: Iterable[Report] = ()
    """The latest version of every recent report."""
    shares: dict[str, Record] = field(default_factory=dict)
    dividends: dict[str, Amounts] = field(default_factory=dict)
    """The sums of the latest months."""


@dataclass
class Changes:
    sessions: dict[Key, MarketSession] = field(default_factory=dict)
    bids: list[tuple[MarketSession, Bid]] = field(default_factory=list)
    billed: list[MarketSession] = field(default_factory=list)
    checked: list[MarketSession] = field(default_factory=list)
    retired: dict[Key, MarketSession] = field(default_factory=dict)
    """Done with, and no longer held in memory."""
    cleared: list[ClearedSlot] = field(default_factory=list)
    dividends: list[SlotDividends] = field(default_factory=list)
    corrections: list[tuple[str, Correction]] = field(default_factory=list)
    orders: list[Settle] = field(default_factory=list)
    ratchet: Ratchet | None = None
    shares: dict[str, Record | None] = field(default_factory=dict)
    peaks: dict[int, int] = field(default_factory=dict)
    """By slot: the meters' total in watts, where that is a new peak."""
    power: StreetPower | None = None
    """The latest, while the market has a limit."""
    seconds: float = 0
    """How long they took to make and store, which the shell measures."""
    replies: list[tuple[str, Welcome | Receipt | Lease | Refusal]] = field(default_factory=list)
    failures: list[tuple[Key, Exception]] = field(default_factory=list)
    """Sessions that could not be served. The market has gone on without them."""
