"""Every message on the link. Each carries state, not an event, so a repeat does no harm.

The sender repeats the message on the left until the one on the right answers it:

    Hello -> Welcome      Update -> Receipt      Plan -> Ack      Bill -> Verdict

Times are Unix seconds, energy is in watt-hours and money in millionths. Prices and values are
for one unit. Readers ignore unknown fields.
"""

from itertools import pairwise
from typing import Annotated

from msgspec import Meta, Struct

from protocol.terms import Money, Rate, Terms

MOST_ITEMS = 500
"""Values in a report, or readings in a session: more than the longest stay has quarter hours."""
MOST_CORRECTIONS = 50
LONGEST_SENTENCE = 500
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
Sentence = Annotated[str, Meta(max_length=LONGEST_SENTENCE)]


class Report(Struct, frozen=True, kw_only=True):
    revision: Count
    """One more for each change of mind."""
    leave_at: Time
    values: Annotated[tuple[Money, ...], Meta(max_length=MOST_ITEMS)]
    rate: Rate | None = None
    """Lowers the enrolled rate. Only a session's first report sets it."""

    def __post_init__(self) -> None:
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


class Metering(Struct, frozen=True, kw_only=True):
    plugged_at: Time
    start_wh: WattHours
    readings: Annotated[tuple[Reading, ...], Meta(max_length=MOST_ITEMS)] = ()
    left_at: Time | None = None

    def __post_init__(self) -> None:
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
    def auction_wh(self) -> int:
        return self.total_wh - self.latest.outside_wh


class Draw(Struct, frozen=True):
    """Energy still to be taken outside the auction, from when the update is received."""

    wh: WattHours
    watts: Annotated[int, Meta(ge=1, le=100_000)]


class SlotPrices(Struct, frozen=True, gc=False):
    slot: Slot
    prices: tuple[Money, ...]
    """Of the first, second, ... unit taken in the slot."""


class Target(Struct, frozen=True, gc=False):
    """Within `slot`, charge until the session shows `wh` of auction energy."""

    slot: Slot
    wh: WattHours


class Line(Struct, frozen=True, gc=False):
    slot: Slot
    """For a unit, the slot that lent its price. For outside energy, the slot it flowed in."""
    wh: WattHours
    price: Money
    amount: int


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


class Welcome(Struct, frozen=True):
    terms: Terms
    now: Time
    asked_at: Time = 0
    """The `sent_at` of the hello that it answers."""
    unbilled: Annotated[tuple[Name, ...], Meta(max_length=MOST_ITEMS)] = ()
    """This charger's sessions that the market has not billed."""
    corrections: Annotated[tuple[Correction, ...], Meta(max_length=MOST_CORRECTIONS)] = ()
    """The latest, to any of this charger's bills."""


class Update(Struct, frozen=True, kw_only=True):
    """All that a charger has to say about a session. A higher `seq` replaces a lower."""

    session: Name
    seq: Count
    metering: Metering
    report: Report | None = None
    outside: Draw | None = None
    store: Name = "0"
    """Names the agent's store. A new name means that the old one was lost."""
    watts: Annotated[int, Meta(ge=0, le=10**7)] = 0
    """The power at the latest reading."""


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
    """A slot whose costs are unpublished has none yet."""
    estimates: tuple[SlotPrices, ...] = ()
    """For those slots. They bind nobody."""
    fixed_through: Slot
    """Up to this slot, prices are final and targets are commands. Later ones may change."""
    targets: tuple[Target, ...]
    """A slot with no target is idle."""
    promised_wh: WattHours
    expected_cost: int
    curtailed_wh: WattHours = 0
    """Energy that the prices promised, but that the feeder cannot carry."""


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

    @property
    def billed_wh(self) -> int:
        return sum(line.wh for line in self.units + self.outside)


class Verdict(Struct, frozen=True, kw_only=True):
    session: Name
    differences: Annotated[tuple[Sentence, ...], Meta(max_length=20)] = ()
    """Empty when the agent's own sums gave the same bill."""


class Refusal(Struct, frozen=True):
    """A message could not be used, and nothing of it was stored."""

    reason: Sentence


Up = Hello | Update | Ack | Verdict
Down = Welcome | Receipt | Plan | Bill | Refusal
