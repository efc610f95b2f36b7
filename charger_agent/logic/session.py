"""One stay as the agent knows it: all that must survive a restart."""

from enum import StrEnum, auto

from msgspec import Struct, field
from msgspec.structs import replace

from charger_agent.logic.car import CarWatch
from charger_agent.logic.meter import MeterGuard
from charger_agent.logic.profile import Need
from protocol.messages import MOST_ITEMS, Bill, Metering, Plan, Reading, Report, Update
from protocol.terms import Terms

SHORTEST_SLOT_SECONDS = 900


class Reason(StrEnum):
    """Why the car is or is not charging."""

    NO_CAR = auto()
    FAULT = auto()
    LIMITED = auto()
    CHARGE_NOW = auto()
    PLAN = auto()
    FALLBACK = auto()
    WELCOME = auto()
    LAST_START = auto()
    SOON = auto()
    NO_PLAN = auto()
    LATER = auto()
    HOLIDAY = auto()
    DONE = auto()
    SHORT = auto()

    @property
    def outside_auction(self) -> bool:
        return self in (Reason.CHARGE_NOW, Reason.FALLBACK, Reason.WELCOME, Reason.LAST_START)


class ChargeNow(Struct, frozen=True):
    until_wh: int
    until: int


class Session(Struct, kw_only=True):
    id: str
    need: Need
    metering: Metering
    reason: Reason = Reason.NO_PLAN
    charge_now: ChargeNow | None = None
    welcome_until: float = 0

    meter: MeterGuard
    car: CarWatch = field(default_factory=CarWatch)
    watts: int = 0
    drawing_since: float | None = None
    trouble: str | None = None

    report: Report | None = None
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
    """It followed a plan into a slot whose final price it had not been told."""
    bill: Bill | None = None
    differences: tuple[str, ...] = ()

    @property
    def ended(self) -> bool:
        return self.metering.left_at is not None

    @property
    def receipted(self) -> bool:
        return self.update is not None and self.unanswered_since is None

    @property
    def answered(self) -> bool:
        """Whether the plan is for what the driver wants now."""
        return bool(self.plan and self.report and self.plan.revision == self.report.revision)

    def target(self, slot: int) -> int | None:
        """The plan's target for `slot`, but never more than the driver now wants."""
        if self.plan is None or self.report is None:
            return None
        wanted = len(self.report.values) * self.plan.terms.unit_wh
        return next((min(t.wh, wanted) for t in self.plan.targets if t.slot == slot), None)

    def wanted_wh(self, now: float) -> int:
        """What is missing of the target for the slot at `now`."""
        target = self.target(self.plan.terms.slot_at(now)) if self.plan else None
        return max(0, (target or 0) - self.metering.auction_wh)

    def record(
        self, now: float, raw_wh: int | None, power: tuple[float, float], terms: Terms | None
    ) -> None:
        """Book the energy that flowed since the last look at the meter, one reading to a slot."""
        guard, since = self.meter, min(now, self.meter.looked_at)
        if not guard.anchored and raw_wh is not None:
            self._anchor(raw_wh)
        meter_wh = guard.believe(now, raw_wh, self.metering.latest.meter_wh, *power)
        if meter_wh is None:
            return
        if guard.offset_wh and not self.metering.total_wh:
            # Nothing has been booked, so the bill can still show the meter's own numbers.
            meter_wh -= guard.offset_wh
            self._anchor(self.metering.start_wh - guard.offset_wh)
        last = self.metering.latest
        flowed = meter_wh - last.meter_wh
        # A reading with no new energy is news too, while the market expects some.
        if not (flowed or self.wanted_wh(since) or self._missed_a_command(now)):
            return
        length = terms.slot_seconds if terms else SHORTEST_SLOT_SECONDS
        boundary = int(now // length * length)
        at = max(last.at, boundary if since < boundary else max(int(now), boundary + 1))
        auction = 0 if self.reason.outside_auction else min(flowed, self._room_wh(at))
        readings = self.metering.readings
        if (last.at - 1) // length == (at - 1) // length or len(readings) == MOST_ITEMS:
            readings = readings[:-1]
        reading = Reading(at, meter_wh, last.outside_wh + flowed - auction)
        self.metering = replace(self.metering, readings=(*readings, reading))
        if auction and self.plan and self.plan.terms.slot_up_to(at) > self.plan.fixed_through:
            self.ran_ahead_of_prices = True

    def move_in_time(self, seconds: int, latest: int, since: int = 0) -> None:
        """For a wrong clock: add `seconds` to every time from `since`, up to `latest`."""

        def moved(at: float) -> int:
            return max(0, min(latest, int(at) + seconds * (at >= since)))

        old = self.metering
        self.metering = replace(
            old,
            plugged_at=min(latest, old.plugged_at) if since else moved(old.plugged_at),
            readings=tuple(replace(each, at=moved(each.at)) for each in old.readings),
            left_at=old.left_at and moved(old.left_at),
        )
        self.reported_at = moved(self.reported_at)
        self.meter.looked_at, self.meter.restarted = moved(self.meter.looked_at), True

    def _missed_a_command(self, now: float) -> bool:
        """It came after its slot, and the market takes a silent charger to have obeyed."""
        if self.plan is None:
            return False
        terms, metering = self.plan.terms, self.metering
        return any(
            metering.latest.at < terms.start_of(target.slot + 1) <= now
            and target.wh > metering.auction_wh + terms.late_stop_wh
            for target in self.plan.targets
        )

    def _anchor(self, start_wh: int) -> None:
        self.metering = replace(self.metering, start_wh=start_wh, readings=())
        self.meter.anchored, self.meter.offset_wh = True, 0

    def _room_wh(self, at: int) -> int:
        """How much more energy has been commanded, a late stop included."""
        if self.plan is None:
            return 0
        slot = self.plan.terms.slot_up_to(at)
        commanded = max((t.wh for t in self.plan.targets if t.slot <= slot), default=0)
        allowed = commanded + self.plan.terms.late_stop_wh if commanded else 0
        return max(0, allowed - self.metering.auction_wh)
