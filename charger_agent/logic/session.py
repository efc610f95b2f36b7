"""One stay as the agent knows it: all that must survive a restart."""

from enum import StrEnum, auto

from msgspec import Struct, field
from msgspec.structs import replace

from charger_agent.logic.appetite import Appetite
from charger_agent.logic.battery import Battery
from charger_agent.logic.car import CarWatch
from charger_agent.logic.meter import MeterGuard
from charger_agent.logic.profile import DriverNeed
from charger_agent.logic.sensing import Senses
from charger_agent.logic.sunshine import Sunshine
from protocol.messages import AgentReport, Bill, Leg, Metering, Plan, Target, Update

SHORTEST_SLOT_SECONDS = 900
RUNNING_LATE_SECONDS = 1800
"""A car still here this long after its leaving time begins a new session."""


class Phase(StrEnum):
    PLUGGED = auto()
    UNPLUGGED = auto()
    """The car may be back in a moment, or the meter has yet to give its last reading."""
    ENDED = auto()
    BILLED = auto()


TRANSITIONS = {
    Phase.PLUGGED: {Phase.UNPLUGGED, Phase.ENDED},
    Phase.UNPLUGGED: {Phase.PLUGGED, Phase.ENDED},
    Phase.ENDED: {Phase.BILLED},
    Phase.BILLED: set[Phase](),
}


class Reason(StrEnum):
    """Why the car is or is not charging."""

    NO_CAR = auto()
    FAULT = auto()
    LIMITED = auto()
    CHARGE_NOW = auto()
    PLAN = auto()
    TRIAL = auto()
    FALLBACK = auto()
    WELCOME = auto()
    LAST_START = auto()
    SOLAR = auto()
    SOON = auto()
    NO_PLAN = auto()
    LATER = auto()
    HOLIDAY = auto()
    DONE = auto()
    SHORT = auto()

    @property
    def outside_auction(self) -> bool:
        return self in _OUTSIDE


_OUTSIDE = (Reason.CHARGE_NOW, Reason.FALLBACK, Reason.WELCOME, Reason.LAST_START, Reason.SOLAR)


class ChargeNow(Struct, frozen=True):
    until_wh: int
    until: int


class Overdue(Struct, frozen=True):
    """Must-have energy that was missing at a leaving time."""

    until_wh: int
    price: int
    """Per kWh."""


class Unseen(Struct, frozen=True):
    """Time in which nobody was looking, and how things stood when it began."""

    since: float
    watts: int
    reason: Reason
    until: float = 0
    """When somebody looked again."""
    booked_wh: int = 0
    """What late readings have told of it so far."""


class SureShare(Struct, frozen=True):
    """What a street with a limit gives the car when there is no market."""

    watts: int
    """On average."""
    round_seconds: int


class Session(Struct, kw_only=True):
    id: str
    phase: Phase = Phase.PLUGGED
    need: DriverNeed
    overdue: Overdue | None = None
    earlier_wh: int = 0
    """What earlier sessions have put in since the car was plugged in."""
    battery: Battery = field(default_factory=Battery)
    unplugged_at: int = 0
    reason: Reason = Reason.NO_PLAN
    charge_now: ChargeNow | None = None
    welcome_until: float = 0
    last_start_wh: int = 0
    """Where a car that may not be paused again stops."""

    metering: Metering
    meter: MeterGuard
    unseen: Unseen | None = None
    """Until the meter has told what flowed in it."""
    allowed_wh: int = 0
    """The auction energy that has been commanded."""
    car: CarWatch = field(default_factory=CarWatch)
    senses: Senses = field(default_factory=Senses)
    watts: int = 0
    """As measured, or else our best idea of it."""
    drawing_since: float | None = None
    trouble: str | None = None
    withheld: bool = False
    """The wallbox says that it offers nothing, though it was told to."""
    late_cause: Reason | None = None
    """The cause outside the auction of a charge that the meter has yet to show in full."""

    sunshine: Sunshine | None = None
    """None unless the car follows the home's own solar power."""

    share: SureShare | None = None
    """None while the street has no limit."""
    appetite: Appetite = field(default_factory=Appetite)
    held_by_street: bool = False
    """It is offered less than it asks for."""
    waited_for_street: bool = False
    """At some time in this stay, because the street was full."""
    turn_at: int | None = None
    """While it is offered nothing: about when that will change, if that is known."""

    leg_report: int | None = None
    """While a leg is running: our report's revision when it began."""
    owed_watts: float = 0
    """What the plan wants of the car at the moment."""
    missed_wh: float = 0
    """What it has not taken of that, in this leg."""
    stalled_since: float | None = None
    time_lost_to: Reason | None = None
    """The state in which the car last stood still, though it could have charged."""
    held_watts: float | None = None
    """What the home's own limit leaves the car, once that has ended a leg."""
    usual_amps: int | None = None
    """What that limit usually leaves, where it is less than the wiring's."""

    report: AgentReport | None = None
    """None until the market's terms are known."""
    reported_at: int
    best_values: tuple[int, ...] = ()
    """The most that any of its reports offered for each unit."""
    problem: str | None = None
    """Why the aggregator did not accept the report."""

    update: Update | None = None
    """The latest one. It is in the outbox until `receipted`."""
    updated_at: int = 0
    unanswered_since: int | None = None
    """When the oldest update was made that no receipt has followed."""

    plan: Plan | None = None
    ran_ahead_of_prices: bool = False
    """It followed a plan that was not made for the prices of the moment."""
    bill: Bill | None = None
    differences: tuple[str, ...] = ()
    """What our checks of its plans and its bill have found."""

    def become(self, phase: Phase) -> None:
        if phase not in TRANSITIONS[self.phase]:
            raise ValueError(f"a session that is {self.phase} cannot become {phase}")
        self.phase = phase

    @property
    def ended(self) -> bool:
        return self.phase in (Phase.ENDED, Phase.BILLED)

    @property
    def receipted(self) -> bool:
        return self.update is not None and self.unanswered_since is None

    @property
    def answered(self) -> bool:
        """Whether the plan is for what the driver wants now."""
        return bool(self.plan and self.report and self.plan.revision == self.report.revision)

    @property
    def wanted_wh(self) -> int:
        due = self.overdue.until_wh if self.overdue else 0
        return max(due, self.need.must_wh + self.need.extra_wh)

    @property
    def reported_own_wh(self) -> int:
        return self.sunshine.reported_wh if self.sunshine else 0

    @property
    def leg(self) -> Leg | None:
        """The one that is running."""
        legs = self.metering.legs
        return legs[-1] if legs and self.leg_report is not None else None

    @property
    def plan_ends(self) -> int:
        """The plan's leaving time, or an earlier one that the market has not answered yet."""
        return min(self.plan.leave_at, self.report.leave_at) if self.plan and self.report else 0

    def target(self, slot: int) -> Target | None:
        """The plan's target for `slot`, but never more than the driver now wants."""
        if self.plan is None or (report := self.report) is None:
            return None
        wanted = max(sum(d.wh for d in report.demands), report.overdue.wh if report.overdue else 0)
        if self.sunshine:
            wanted -= self.metering.own_wh - self.sunshine.reported_wh
        wanted = max(0, wanted - self.metering.latest.outside_wh)
        found = next((each for each in self.plan.targets if each.slot == slot), None)
        return replace(found, wh=wanted) if found and found.wh > wanted else found

    def past_target(self, slot: int) -> Target | None:
        """The last one before `slot`."""
        past = [each.slot for each in self.plan.targets if each.slot < slot] if self.plan else []
        return self.target(past[-1]) if past else None
