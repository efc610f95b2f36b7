"""One stay as the market knows it: all that must survive a restart."""

from msgspec import Struct, field

from aggregator import mechanism
from protocol.messages import Bill, Draw, Metering, Plan
from protocol.terms import Terms


class Bid(Struct, frozen=True, kw_only=True):
    """A report as it was accepted, in slots. A short stay may hold no whole slot."""

    revision: int
    from_slot: int
    """The first gate at which this version counts."""
    first_slot: int
    last_slot: int
    values: tuple[int, ...]
    rate: int

    def report(self, charger: str, session: str, household: str) -> mechanism.Report:
        return mechanism.Report(
            f"{charger}/{session}",
            household,
            self.first_slot,
            self.last_slot,
            self.values,
            self.rate,
        )


class Session(Struct, kw_only=True):
    charger: str
    id: str
    household: str
    terms: Terms
    """As they were when it began."""
    seq: int
    metering: Metering
    watts: int = 0

    bid: Bid | None = None
    problem: str | None = None
    store: str = "0"
    held: str | None = None
    """Why its readings wait for the operator."""
    settled_wh: int | None = None
    """If it was billed without its charger's last word: the energy accounted for so far."""
    superseded: bool = False
    """Its charger has begun a later session without closing this one."""

    prices: dict[int, tuple[int, ...]] = field(default_factory=dict)
    """The household's fixed prices, by slot. Kept here, as the bill may be days away."""
    targets: dict[int, int] = field(default_factory=dict)
    """By slot: commands up to the last gate, and the plan beyond it."""
    allowance: dict[int, int] = field(default_factory=dict)
    """By slot: the highest target in any plan, since the agent may have lost the later ones."""
    was_cut: bool = False
    outside: tuple[int, Draw] | None = None
    """When we heard of energy to be taken outside the auction, and how much."""

    plan: Plan | None = None
    acked: bool = False
    bill: Bill | None = None
    differences: tuple[str, ...] | None = None
    """The agent's verdict on the bill, once it has come."""

    @property
    def live(self) -> bool:
        return self.bill is None and not self.superseded and self.metering.left_at is None

    @property
    def unanswered(self) -> Plan | Bill | None:
        if self.bill is not None:
            return self.bill if self.differences is None else None
        return self.plan if self.live and not self.acked else None

    @property
    def has_slots(self) -> bool:
        return self.bid is not None and self.bid.first_slot <= self.bid.last_slot

    @property
    def curtailed_wh(self) -> int:
        return self.plan.curtailed_wh if self.plan else 0

    def covers(self, slot: int) -> bool:
        return self.bid is not None and self.bid.first_slot <= slot <= self.bid.last_slot

    def report(self) -> mechanism.Report:
        assert self.bid is not None
        return self.bid.report(self.charger, self.id, self.household)
