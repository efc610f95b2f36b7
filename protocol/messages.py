"""Every message on the link. Each carries state, not an event, so a repeat does no harm.

The sender repeats the message on the left until the one on the right answers it:

    Hello -> Welcome      Update -> Receipt      Plan -> Ack      Bill -> Verdict
    LeaseRequest -> Lease, in a market with a limit

Times are Unix seconds, energy is in watt-hours and money in millionths. Prices and values are
for one unit. Readers ignore unknown fields.

An agent whose metering has no `legs` is from before legs, and is served in whole slots.
"""

from enum import IntEnum
from itertools import pairwise
from typing import Annotated

from msgspec import UNSET, Meta, Struct, UnsetType

from protocol.share import Allotment, Seconds
from protocol.terms import LONGEST_STAY_HOURS, Money, Rate, Terms

MAX_ITEMS = 500
"""Values in a report, or readings in a session: more than the longest stay has quarter hours."""
MAX_DEMANDS = 10
MAX_CORRECTIONS = 50
LONGEST_SENTENCE = 500
WAITING = "waiting: "
"""Begins a trouble that is no fault: something holds the car back for now."""
HELLO_SECONDS = 900
"""An agent says hello on connecting, when its trouble changes, and this often."""

Name = Annotated[
    str,
    Meta(
        pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}\Z",
        description="up to 64 letters, digits and _.-, beginning with a letter or a digit",
    ),
]
Label = Annotated[str, Meta(max_length=100)]
"""Any text, for people to read. A name goes into topics, so it is plain."""
Time = Annotated[int, Meta(ge=0, le=2**33)]
Slot = Annotated[int, Meta(ge=-1, le=2**33)]
Count = Annotated[int, Meta(ge=0, le=2**31 - 1)]
WattHours = Annotated[int, Meta(ge=0, le=10**12)]
Watts = Annotated[int, Meta(ge=0, le=10**7)]
Amps = Annotated[int, Meta(ge=1, le=80)]
Serial = Annotated[int, Meta(ge=0, le=2**53)]
Sentence = Annotated[str, Meta(max_length=LONGEST_SENTENCE)]


class Demand(Struct, frozen=True, gc=False):
    wh: WattHours
    value: Money


class AgentReport(Struct, frozen=True, kw_only=True):
    revision: Count
    """One more for each change of mind."""
    leave_at: Time
    values: Annotated[tuple[Money, ...], Meta(max_length=MAX_ITEMS)]
    """The need in whole units, for the virtual market."""
    rate: Rate | None = None
    """Lowers the enrolled rate there. Only a session's first report sets it."""
    demands: Annotated[tuple[Demand, ...], Meta(max_length=MAX_DEMANDS)] = ()
    """The need itself. All of the session's energy counts towards it."""
    overdue: Demand | None = None
    """Up to this much, the session's energy is wanted as soon as its price allows."""

    def __post_init__(self) -> None:
        if any(later.value > earlier.value for earlier, later in pairwise(self.demands)):
            raise ValueError("the values of demands must not rise")
        for index, (earlier, later) in enumerate(pairwise(self.values), 1):
            if later > earlier:
                raise ValueError(
                    f"values[{index}] is above values[{index - 1}]: they must not rise"
                )


class Reading(Struct, frozen=True, gc=False):
    """The energy since the reading before belongs to the slot that runs up to `at`."""

    at: Time
    meter_wh: WattHours
    outside_wh: WattHours = 0
    """How much of the session's energy so far was outside the auction."""


class Leg(Struct, frozen=True, gc=False):
    """Time in which the car was seen, and could charge, under one report."""

    revision: Count
    start: Time
    end: Time
    """The leaving time, until something ends it sooner."""
    watts: Watts
    from_wh: WattHours
    """The auction energy before it. Its own runs up to where the next leg's begins."""


class Spell(Struct, frozen=True, gc=False):
    """Energy outside the auction that had one cause."""

    cause: Name
    watts: Watts
    from_wh: WattHours
    """The outside energy before it."""


class Metering(Struct, frozen=True, kw_only=True):
    plugged_at: Time
    start_wh: WattHours
    readings: Annotated[tuple[Reading, ...], Meta(max_length=MAX_ITEMS)] = ()
    left_at: Time | None = None
    legs: Annotated[tuple[Leg, ...], Meta(max_length=MAX_ITEMS)] | None = None
    spells: Annotated[tuple[Spell, ...], Meta(max_length=MAX_ITEMS)] = ()
    solar_wh: WattHours | UnsetType = UNSET
    """The home's own energy, which the readings leave out. With none, it is not encoded."""

    def __post_init__(self) -> None:
        end, wh = self.plugged_at, 0
        for index, leg in enumerate(self.legs or ()):
            if not end <= leg.start <= leg.end or leg.from_wh < wh:
                raise ValueError(f"legs[{index}] runs backwards")
            if leg.end - leg.start > 3600 * LONGEST_STAY_HOURS:
                raise ValueError(f"legs[{index}] is longer than any stay")
            end, wh = leg.end, leg.from_wh
        if any(new.from_wh < old.from_wh for old, new in pairwise(self.spells)):
            raise ValueError("spells run backwards")
        if self.left_at is not None and self.left_at < self.plugged_at:
            raise ValueError("left_at is before plugged_at")
        for index, (old, new) in enumerate(pairwise((self.opening, *self.readings))):
            if new.at < old.at or new.meter_wh < old.meter_wh:
                raise ValueError(f"readings[{index}] runs backwards")
            if not 0 <= new.outside_wh - old.outside_wh <= new.meter_wh - old.meter_wh:
                raise ValueError(f"readings[{index}].outside_wh does not fit its meter_wh")

    @property
    def opening(self) -> Reading:
        return Reading(self.plugged_at, self.start_wh)

    @property
    def latest(self) -> Reading:
        return self.readings[-1] if self.readings else self.opening

    @property
    def total_wh(self) -> int:
        return self.latest.meter_wh - self.start_wh

    @property
    def own_wh(self) -> int:
        return 0 if self.solar_wh is UNSET else self.solar_wh

    @property
    def charged_wh(self) -> int:
        """All that went into the car. Only `total_wh` of it is billed."""
        return self.total_wh + self.own_wh

    @property
    def auction_wh(self) -> int:
        return self.total_wh - self.latest.outside_wh


class Draw(Struct, frozen=True):
    """Energy still to be taken outside the auction, from when the update is received."""

    wh: WattHours
    watts: Annotated[int, Meta(ge=1, le=100_000)]


class SlotPrices(Struct, frozen=True, gc=False):
    slot: Slot
    prices: tuple[Money, ...]
    """Of the first, second, ... tier. The last goes on."""


class SlotShare(Struct, frozen=True, gc=False):
    slot: Slot
    wh: tuple[WattHours, ...]
    """What the household's other chargers have had of each tier."""


class Target(Struct, frozen=True, gc=False):
    """Within `slot`, charge until the session shows `wh` of auction energy."""

    slot: Slot
    wh: WattHours
    watts: Watts = 0
    """The power to do it at. More is taken where the target needs it."""


class Line(Struct, frozen=True, gc=False):
    slot: Slot
    """The slot that lent its price. For outside energy, the slot that it flowed in."""
    wh: WattHours
    price: Money
    amount: int
    cause: Name | None = None
    """Of outside energy."""


class Correction(Struct, frozen=True):
    """An entry that follows a bill, since the bill itself never changes."""

    session: Name
    at: Time
    wh: WattHours
    amount: int
    """To add to the bill's total. A refund is negative."""
    reason: Sentence


class Hello(Struct, frozen=True):
    """A sign of life. It asks for the terms, and for anything that is waiting."""

    trouble: Sentence | None = None
    """What is wrong with the wallbox, the meter or the car."""
    sent_at: Time = 0


class Dividend(Struct, frozen=True):
    """What a household has earned in a calendar month of its market's zone."""

    month: Annotated[str, Meta(pattern=r"^[1-9][0-9]{3}-(0[1-9]|1[0-2])$", max_length=7)]
    amount: Annotated[int, Meta(ge=0, le=2**62)]


class Welcome(Struct, frozen=True):
    terms: Terms
    now: Time
    asked_at: Time = 0
    """The `sent_at` of the hello that it answers."""
    unbilled: Annotated[tuple[Name, ...], Meta(max_length=MAX_ITEMS)] = ()
    """This charger's sessions that the market has not billed."""
    corrections: Annotated[tuple[Correction, ...], Meta(max_length=MAX_CORRECTIONS)] = ()
    """The latest, to any of this charger's bills."""
    allotment: Allotment | None = None
    """If the market has a limit. A welcome that answers no hello asks for a `LeaseRequest`."""
    dividends: Annotated[tuple[Dividend, ...], Meta(max_length=2)] = ()
    """This month's so far, and last month's, if the market pays any."""


class Update(Struct, frozen=True, kw_only=True):
    """All that a charger has to say about a session. A higher `seq` replaces a lower."""

    session: Name
    seq: Count
    metering: Metering
    report: AgentReport | None = None
    outside: Draw | None = None
    store: Name = "0"
    """Names the agent's store. A new name means that the old one was lost."""
    watts: Watts = 0
    """The power at the latest reading."""
    at: Time = 0
    """When the meter was last looked at."""
    car_watts: Watts = 0
    """The most that the car can be counted on to take."""
    stalled: bool = False
    """It cannot be counted on at all just now: it is away, refuses, or is held back at home."""
    unread_wh: WattHours = 0
    """What has flowed, going by the power, since a slow or dead meter last moved."""


class Receipt(Struct, frozen=True, kw_only=True):
    session: Name
    seq: Count
    problem: Sentence | None = None
    """Why the report was not accepted. The readings have been stored all the same."""


class Plan(Struct, frozen=True, kw_only=True):
    """The quote that answers a report, and after each gate the command and the plan beyond it."""

    session: Name
    seq: Count
    revision: Count
    """The report that it answers."""
    terms: Terms
    first_slot: Slot
    last_slot: Slot
    prices: tuple[SlotPrices, ...]
    """Those that are fixed, and any that a ratchet keeps from falling."""
    estimates: tuple[SlotPrices, ...] = ()
    """For the other slots. They bind nobody."""
    fixed_through: Slot
    """Up to this slot, prices are final and targets are commands. Later ones may change."""
    targets: tuple[Target, ...]
    """A slot with no target is idle."""
    promised_wh: WattHours
    expected_cost: int
    curtailed_wh: WattHours = 0
    """Energy that the prices promised, but that the feeder cannot carry."""
    leave_at: Time = 0
    """Where the leg's room ends."""
    ceiling_wh: WattHours = 0
    """The auction energy that may be in by the end of slot `fixed_through`."""
    unpublished_from: Slot | None = None
    """The first slot of the stay whose costs are a guess."""


class Ack(Struct, frozen=True, kw_only=True):
    session: Name
    seq: Count


class Bill(Struct, frozen=True, kw_only=True):
    session: Name
    terms: Terms
    metering: Metering
    first_slot: Slot
    last_slot: Slot
    prices: tuple[SlotPrices, ...]
    units: tuple[Line, ...]
    outside: tuple[Line, ...]
    total: int
    curtailed_wh: WattHours = 0
    shared: tuple[SlotShare, ...] = ()
    at_cost: tuple[Slot, ...] = ()
    """Slots that were reported so late that their stored costs stand in for their prices."""

    @property
    def billed_wh(self) -> int:
        return sum(line.wh for line in self.units + self.outside)


class Verdict(Struct, frozen=True, kw_only=True):
    session: Name
    differences: Annotated[tuple[Sentence, ...], Meta(max_length=20)] = ()
    """Empty when the agent's own sums gave the same bill."""


class Rank(IntEnum):
    SPARE = 0
    """A trial, or a car that has not been taking what it is offered."""
    PLAN = 1
    NOW = 2


class Want(Struct, frozen=True, kw_only=True, gc=False):
    rank: Rank
    watts_per_amp: Annotated[int, Meta(ge=1, le=1000)]
    least_amps: Amps
    amps: Amps
    most_amps: Amps
    """What it could use, to make way sooner."""
    urgency_percent: Annotated[int, Meta(ge=0, le=100)] = 100
    """The part of its full power that it needs from now on."""
    wh: WattHours = 0
    """Until it stops of its own accord."""
    unbroken: bool = False
    """The car may not be paused again."""
    last_chance: bool = False
    """It leaves too soon to make up later what it misses now."""


class WallboxLimits(Struct, frozen=True, gc=False):
    least_watts: Watts
    most_watts: Watts
    hold_seconds: Annotated[int, Meta(ge=0, le=3600)] | None
    """How long it keeps its last offer once its agent is dead. None is for ever."""


class LeaseRequest(Struct, frozen=True, kw_only=True, gc=False):
    number: Serial
    took: Serial
    """The `serial` of the last lease that it took. It will take no earlier one."""
    holding_watts: Watts
    """It will not draw more unless a later lease allows it, or its share."""
    share_after: Seconds
    """It will not use its share until this long after it took that lease."""
    drawing_watts: Watts = 0
    failsafe_watts: Watts = 0
    """What it would like its wallbox to offer if the agent dies."""
    wallbox: WallboxLimits
    want: Want | None = None


class Lease(Struct, frozen=True, kw_only=True, gc=False):
    request: Serial
    """It lasts `LEASE_SECONDS` from when that request was sent."""
    serial: Serial
    watts: Annotated[int, Meta(ge=0, le=10**10)] | None
    """None grants nothing, and asks for a new request that names this lease."""
    allotment: Allotment
    street_full: bool = False
    wait_seconds: Seconds | None = None
    """About how long until its turn."""


class Refusal(Struct, frozen=True):
    """A message could not be used, and nothing of it was stored."""

    reason: Sentence


Up = Hello | Update | Ack | Verdict | LeaseRequest
Down = Welcome | Receipt | Plan | Bill | Lease | Refusal
