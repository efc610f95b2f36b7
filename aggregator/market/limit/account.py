"""The most that one charger may be drawing, whatever has been lost or has died.

Times are the aggregator's own uptime. A request names the last lease that its charger took, which
proves that it is newer than that lease, however long it was on its way.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from protocol.messages import LeaseRequest, WallboxLimits
from protocol.share import HEARTBEAT_SECONDS, LEASE_SECONDS, Allotment, Share

CONFIRM_SECONDS = 20
"""A charger that takes longer to confirm less is not counted on to give way."""
SWITCH_SECONDS = 30
"""For a command to reach the wallbox."""
IN_TOUCH_SECONDS = HEARTBEAT_SECONDS + 60
MAX_GRANTS = 32


class Record(Struct, frozen=True):
    """What is stored of a charger that takes leases. The leases themselves are not."""

    wallbox: WallboxLimits
    allotment: Allotment
    """The last that it confirmed."""
    offered: tuple[Allotment, ...] = ()
    """Those that it has been sent since, and may have taken."""

    @property
    def allotments(self) -> tuple[Allotment, ...]:
        return self.allotment, *self.offered

    def with_offer(self, allotment: Allotment) -> "Record":
        known = allotment in self.allotments
        return self if known else replace(self, offered=(*self.offered, allotment))

    def shares_between(self, start: float, end: float) -> list[Share]:
        return [share for each in self.allotments for share in each.between(start, end)]


class Grant(NamedTuple):
    serial: int
    watts: int | None
    at: float
    allotment: Allotment


@dataclass(slots=True)
class Account:
    record: Record | None = None
    holding_watts: int = 0
    """As confirmed, or granted since."""
    held_until: float = -math.inf
    share_at: float = -math.inf
    """It will not use its share before."""
    heard_at: float = -math.inf

    request: LeaseRequest | None = None
    """The latest that named a recent lease."""
    asked_at: float = -math.inf
    grants: list[Grant] = field(default_factory=list)
    """From the last that it confirmed."""
    granted_watts: int = 0
    lowered_at: float = math.inf
    """When it was asked for less, unless it has confirmed that."""
    said_full: bool = False
    running: bool = False
    since: float = 0
    """When it began to run, or to wait."""

    def hear(self, request: LeaseRequest, now: float) -> bool:
        """Whether the request is the latest, and recent enough to be granted."""
        index = next((i for i, each in enumerate(self.grants) if each.serial == request.took), None)
        if index is None or now > self.grants[index].at + IN_TOUCH_SECONDS + LEASE_SECONDS:
            return False
        old = self.request
        if old and old.took == request.took and old.number >= request.number:
            return False
        taken, *later = self.grants = self.grants[index:]
        if not (old and old.want) and request.want:
            self.since = now
        self.request, self.asked_at = request, now
        self.record = Record(request.wallbox, taken.allotment)
        for each in later:
            self.record = self.record.with_offer(each.allotment)
        self.share_at = taken.at + request.share_after
        self.holding_watts = max([request.holding_watts, *(each.watts or 0 for each in later)])
        self.hold(now)
        if not any(each.watts is not None for each in later):
            self.granted_watts = min(self.granted_watts, request.holding_watts)
        if self.holding_watts <= self.granted_watts:
            self.lowered_at = math.inf
        return True

    def hold(self, now: float) -> None:
        seconds = self.record.wallbox.hold_seconds if self.record else 0
        self.held_until = math.inf if seconds is None else now + outlives(seconds)

    def grant(self, grant: Grant) -> None:
        self.grants.append(grant)
        self.record = self.record and self.record.with_offer(grant.allotment)
        if len(self.grants) > MAX_GRANTS:
            del self.grants[0]  # Its watts stay counted until a later one is confirmed.
        if grant.watts is not None:
            self.granted_watts = grant.watts
            self.holding_watts = max(self.holding_watts, grant.watts)
            lowered = grant.watts < self.holding_watts
            self.lowered_at = min(self.lowered_at, grant.at) if lowered else math.inf

    def in_touch(self, now: float) -> bool:
        return now < self.asked_at + IN_TOUCH_SECONDS

    def held(self, now: float, wall: float) -> int:
        """Under its leases. Once they are over, its wallbox's failsafe is within its share."""
        if now < self.held_until or self.record is None:
            return self.holding_watts
        shares = self.record.shares_between(wall - IN_TOUCH_SECONDS, math.inf)
        return min(self.holding_watts, max((each.constant_watts for each in shares), default=0))

    def share(self, now: float, wall: float, horizon: int) -> int:
        """What must be set aside, as it may use its share before a new lease would be over."""
        if self.record is None or now + horizon < self.share_at:
            return 0
        start, end = wall + max(0, self.share_at - now), wall + horizon
        shares = self.record.shares_between(start, end)
        return max((each.most_between(start, end) for each in shares), default=0)


def outlives(hold_seconds: int) -> int:
    """How long after a request a wallbox may still be offering what answered it."""
    return LEASE_SECONDS + SWITCH_SECONDS + hold_seconds
