"""One stay as the market knows it: all that must survive a restart."""

from enum import StrEnum, auto

from msgspec import Struct, field

from aggregator import mechanism
from protocol.messages import AgentReport, Bill, Draw, Metering, Plan
from protocol.terms import Terms


class Phase(StrEnum):
    OPEN = auto()
    """The car is there, and is planned for."""
    SUPERSEDED = auto()
    """Its charger has begun a later session, or was revoked, without closing this one."""
    HELD = auto()
    """It has ended, but its readings wait for the operator."""
    SETTLED = auto()
    """Billed without its charger's last word."""
    BILLED = auto()
    """The bill waits for the charger's verdict."""
    CHECKED = auto()


TRANSITIONS = {
    Phase.OPEN: {Phase.SUPERSEDED, Phase.HELD, Phase.SETTLED, Phase.BILLED},
    Phase.SUPERSEDED: {Phase.HELD, Phase.SETTLED, Phase.BILLED},
    Phase.HELD: {Phase.SETTLED, Phase.BILLED},
    Phase.SETTLED: {Phase.BILLED},
    Phase.BILLED: {Phase.CHECKED},
    Phase.CHECKED: set[Phase](),
}


class Bid(Struct, frozen=True, kw_only=True):
    """A report as the virtual market sees it, in slots. It may hold none."""

    revision: int
    from_slot: int
    """The first gate at which this version counts."""
    first_slot: int
    last_slot: int
    values: tuple[int, ...]
    rate: int

    def report(self, name: str, household: str) -> mechanism.Report | None:
        if self.last_slot < self.first_slot:
            return None
        first, last = self.first_slot, self.last_slot
        return mechanism.Report(name, household, first, last, self.values, self.rate)


class Basis(Struct, frozen=True):
    """What a plan took for granted. When that no longer holds, the plan is made again."""

    revision: int
    leg_start: int
    watts: int
    stalled: bool
    busy_until: int
    """With energy outside the auction."""


class MarketSession(Struct, kw_only=True):
    charger: str
    id: str
    household: str
    terms: Terms
    """As they were when it began."""
    phase: Phase = Phase.OPEN
    store: str = "0"

    # The charger's latest word.
    seq: int
    metering: Metering
    watts: int = 0
    looked_at: int = 0
    car_watts: int = 0
    stalled: bool = False
    unread_wh: int = 0
    outside: tuple[int, Draw] | None = None
    """When we heard of energy to be taken outside the auction, and how much."""
    held: str | None = None
    """Why its readings cannot be believed."""

    asked: AgentReport | None = None
    bid: Bid | None = None
    problem: str | None = None
    """Why its latest report was not accepted."""

    prices: dict[int, tuple[int, ...]] = field(default_factory=dict)
    """The household's fixed prices, by slot. Kept here, as the bill may be days away."""
    at_cost: list[int] = field(default_factory=list)
    shared: dict[int, list[int]] = field(default_factory=dict)

    basis: Basis | None = None
    targets: dict[int, int] = field(default_factory=dict)
    """By slot: commands up to the last gate, and the plan beyond it."""
    allowance: dict[int, int] = field(default_factory=dict)
    """By slot: the most that any plan allowed, since the agent may have lost the later ones."""
    was_cut: bool = False
    cut_by_leaving_wh: int = 0
    """What the feeder had withheld when a leaving time passed."""
    plan: Plan | None = None
    acked: bool = False

    bill: Bill | None = None
    settled_wh: int | None = None
    """While it is settled: the energy accounted for so far."""
    settled_how: str | None = None
    differences: tuple[str, ...] | None = None
    """The agent's verdict on the bill."""

    def become(self, phase: Phase) -> None:
        if phase is not self.phase and phase not in TRANSITIONS[self.phase]:
            raise ValueError(f"a session that is {self.phase} cannot become {phase}")
        self.phase = phase

    @property
    def name(self) -> str:
        return report_name(self.charger, self.id)

    @property
    def live(self) -> bool:
        return self.phase is Phase.OPEN

    @property
    def whole_slots(self) -> bool:
        """Its agent is from before legs."""
        return self.metering.legs is None

    @property
    def unanswered(self) -> Plan | Bill | None:
        if self.phase is Phase.BILLED:
            return self.bill
        return self.plan if self.live and not self.acked else None

    @property
    def doubts(self) -> tuple[str, ...] | None:
        """What stands against its bill. None while the charger has yet to say."""
        return (f"settled {self.settled_how}",) if self.phase is Phase.SETTLED else self.differences

    @property
    def curtailed_wh(self) -> int:
        return self.plan.curtailed_wh if self.plan else 0


def report_name(charger: str, session: str) -> str:
    return f"{charger}/{session}"
