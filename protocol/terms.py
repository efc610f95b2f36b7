"""A market's terms, and the slot arithmetic that follows from them. Times are Unix seconds."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from protocol.money import LARGEST, share

LONGEST_STAY_HOURS = 96
HIGHEST_RATE = 16
CATCH_UP_SECONDS = 120
"""How long into the next slot a car has to make up a target, before that is planned again."""
DEADLINE_MARGIN_SECONDS = 120
"""Charging aims to end this long before the leaving time, as cars are slow to start."""
CROWDED_MARGIN_SECONDS = 600
"""Under a limit: others may need their turn, and a restart can hold back a lease for this long."""

Money = Annotated[int, Meta(ge=-LARGEST, le=LARGEST)]
Currency = Annotated[str, Meta(pattern=r"^[A-Z]{3}\Z", description="three capitals, such as EUR")]
Rate = Annotated[int, Meta(ge=1, le=HIGHEST_RATE)]


class Terms(Struct, frozen=True, kw_only=True):
    currency: Currency
    standard_rate: Money
    """Per kWh: the least that energy outside the auction costs."""
    slot_seconds: Literal[900, 1800, 3600] = 3600
    unit_wh: Annotated[int, Meta(ge=100, le=100_000)] = 3000
    longest_stay_seconds: Annotated[int, Meta(ge=3600, le=LONGEST_STAY_HOURS * 3600)] = 48 * 3600
    late_stop_wh: Annotated[int, Meta(ge=0, le=1000)] = 50
    """How far a stop may overshoot and still be part of the last unit."""
    rate: Rate = 1
    """The most units that this charger may take in a slot."""
    watts: Annotated[int, Meta(ge=0, le=10**7)] = 0
    """Its enrolment's cap, where that is not `rate` whole tiers."""
    siblings: Annotated[int, Meta(ge=0, le=10**7)] = 0
    """How many other chargers share its household's tiers."""

    @property
    def tier_watts(self) -> float:
        """The power that delivers one unit in a slot."""
        return self.unit_wh * 3600 / self.slot_seconds

    @property
    def cap_watts(self) -> float:
        return self.watts or self.rate * self.tier_watts

    @property
    def longest_stay_slots(self) -> int:
        return self.longest_stay_seconds // self.slot_seconds

    @property
    def slots_per_day(self) -> int:
        return 24 * 3600 // self.slot_seconds

    def slot_at(self, time: float) -> int:
        """Slots are counted in UTC from the Unix epoch."""
        return int(time // self.slot_seconds)

    def slot_up_to(self, time: int) -> int:
        """The slot of the moment just before `time`: a reading on the hour closes the old hour."""
        return self.slot_at(time - 1)

    def start_of(self, slot: int) -> int:
        return slot * self.slot_seconds

    def slots_between(self, start: int, end: int) -> range:
        """Those with any part from `start` to `end`."""
        return range(self.slot_at(start), self.slot_up_to(end) + 1) if start < end else range(0)

    def seconds_in(self, slot: int, start: int, end: int) -> int:
        opens = slot * self.slot_seconds
        return max(0, min(end, opens + self.slot_seconds) - max(start, opens))

    def last_slot(self, first_slot: int, leave_at: int) -> int:
        """The last slot to end by `leave_at`, within the longest stay."""
        return min(self.slot_at(leave_at), first_slot + self.longest_stay_slots) - 1

    def per_unit(self, per_kwh: int) -> int:
        return share(per_kwh, self.unit_wh, 1000)

    def bounded_per_unit(self, per_kwh: int) -> int:
        """Within what a message can carry."""
        return max(-LARGEST, min(LARGEST, self.per_unit(per_kwh)))

    def per_kwh(self, per_unit: int) -> int:
        return share(per_unit, 1000, self.unit_wh)
