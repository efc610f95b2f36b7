"""The agent's side of a street's limit: it draws under a lease, or after a silence under its share.

Leases are timed by `uptime`, which nobody sets. Only a rota needs the time of day.
"""

import math
import secrets
from dataclasses import dataclass

from charger_agent.logic.home import Home
from protocol.messages import HELLO_SECONDS, Lease, LeaseRequest, WallboxLimits, Want
from protocol.share import HEARTBEAT_SECONDS, LEASE_SECONDS, Allotment, Share

RENEW_SECONDS = 240
RETRY_SECONDS, SLOW_RETRY_SECONDS = 20, 120
NEWS_SECONDS = 5
SETTLE_SECONDS = 1
"""How soon it looks whether the car has given way."""
NOISE_WATTS, NOISE_SHARE = 100, 0.03
URGENCY_STEP = 10
MAX_REMEMBERED = 32


@dataclass(frozen=True, slots=True)
class Access:
    """What the street leaves this charger."""

    watts: int
    share: Share
    street_full: bool = False
    turn_at: float | None = None


class Tenant:
    def __init__(self, home: Home, allotment: Allotment | None, uptime: float) -> None:
        self._home = home
        self.allotment = allotment or Allotment(Share(0) if home.street_has_limit else None)
        self.hold_seconds: int | None = 0
        """Of the wallbox, once its agent is dead. None if it has no watchdog."""
        self._number = secrets.randbits(20) << 32  # No earlier run has used these.
        self._sent: dict[int, float] = {}
        self._last: LeaseRequest | None = None
        self._asked_at, self._must_ask, self._update_at = -math.inf, True, math.inf
        self._silent_since: float | None = uptime
        self._taken, self._taken_at = (0, 0), uptime
        self._lease: Lease | None = None
        self._watts, self._until, self._turn_at = 0, -math.inf, math.inf
        self._offered_watts = self._most_watts
        """What the wallbox is known to offer at most, with its failsafe."""
        self._offered_at = uptime

    def hear_of_limit(self, allotment: Allotment, uptime: float, now: float) -> None:
        """From a welcome. Only a lease can lift a limit, as leases are taken in order."""
        if self.allotment.at(now) is None and allotment.at(now) is not None:
            self.allotment, self._silent_since = allotment, uptime
            self._watts, self._offered_watts = 0, self._most_watts
        self._must_ask |= self._silent_since is not None or allotment != self.allotment

    def ask_again(self) -> None:
        self._must_ask = True

    def take(self, lease: Lease, uptime: float) -> None:
        sent_at = self._sent.get(lease.request)
        if sent_at is None or (lease.request, lease.serial) <= self._taken:
            return
        self._taken, self._taken_at = (lease.request, lease.serial), uptime
        self._must_ask |= lease.watts is None or lease.allotment != self.allotment
        self.allotment = lease.allotment
        if lease.watts is None:
            # It may be from a new process, which knows nothing of answers still on their way.
            self._sent.clear()
            return
        # Less is confirmed at once, and so is the end of a silence: a neighbour may be waiting.
        was_silent = self._silent_since is not None and uptime > self._silent_since + RETRY_SECONDS
        self._must_ask |= was_silent or lease.watts < self._watts
        self._lease, self._watts, self._until = lease, lease.watts, sent_at + LEASE_SECONDS
        self._turn_at = math.inf if lease.wait_seconds is None else uptime + lease.wait_seconds
        if uptime < self._until:
            later = self._sent.get(lease.request + 1)
            self._silent_since = later

    def access(self, uptime: float, now: float, clock_is_right: bool) -> Access | None:
        """None while there is no limit."""
        if (share := self.allotment.at(now)) is None:
            return None
        if not clock_is_right and share.turns > 1:
            share = Share(0)
        if uptime >= self._share_at:
            watts, turn_at = share.watts_at(now), share.next_change(now)
            return Access(watts, share, turn_at=None if watts or turn_at == math.inf else turn_at)
        if self._lease is None or uptime >= self._until:
            return Access(0, share)
        leased_at = None if self._turn_at == math.inf else now + max(0, self._turn_at - uptime)
        return Access(self._watts, share, self._lease.street_full, leased_at)

    def failsafe_amps(self, now: float) -> int:
        """Within its share, and within what the aggregator counts it at."""
        wiring = self._home.wiring
        amps = int(min(self._failsafe_watts(now), self._watts) // wiring.watts(1))
        return amps if amps >= wiring.min_amps else 0

    def note_offer(self, watts: int, uptime: float) -> None:
        """The wallbox has taken a command."""
        self._offered_watts, self._offered_at = watts, uptime

    def note_attempt(self, watts: int) -> None:
        """A command that seems to have failed may still have been carried out."""
        self._offered_watts = max(self._offered_watts, watts)

    def request(
        self, want: Want | None, drawing_watts: float, uptime: float, now: float
    ) -> LeaseRequest | None:
        """If one is due."""
        failsafe = self._failsafe_watts(now)
        if want is None:
            self._watts = min(self._watts, failsafe)
        allowed = self._watts if uptime < self._until else min(self._watts, failsafe)
        holding = max(allowed, self._offered_watts)
        if drawing_watts > (1 + NOISE_SHARE) * holding + NOISE_WATTS:
            holding = round(drawing_watts)
        self._update_at = self._update_due(want, holding, drawing_watts)
        if uptime < min(self.next_request, self._update_at):
            return None
        if self._silent_since is None:
            self._silent_since = uptime
        self._number, self._asked_at, self._must_ask = self._number + 1, uptime, False
        self._sent[self._number] = uptime
        self._sent.pop(self._number - MAX_REMEMBERED, None)
        wiring = self._home.wiring
        self._last = LeaseRequest(
            number=self._number,
            took=self._taken[1],
            share_after=max(0, int(self._share_at - self._taken_at)),
            holding_watts=holding,
            drawing_watts=round(max(0, drawing_watts)),
            failsafe_watts=failsafe,
            wallbox=WallboxLimits(
                round(wiring.watts(wiring.min_amps)), self._most_watts, self.hold_seconds
            ),
            want=want,
        )
        return self._last

    @property
    def next_request(self) -> float:
        if self._must_ask or self._last is None:
            return -math.inf
        if self._silent_since is not None:
            silence = self._asked_at - self._silent_since
            if self._last.want and silence <= LEASE_SECONDS:
                return self._asked_at + RETRY_SECONDS
            longest = SLOW_RETRY_SECONDS if self._last.want else HELLO_SECONDS
            return self._asked_at + max(RETRY_SECONDS, min(silence, longest))
        return self._asked_at + (RENEW_SECONDS if self._last.want else HEARTBEAT_SECONDS)

    def next_review(
        self, uptime: float, now: float, commanded_watts: int, plugged_in: bool
    ) -> float:
        """By the time of day."""
        times = [self.next_request, self._update_at, self._share_at]
        times.append(self._until if commanded_watts else math.inf)
        if commanded_watts < self._offered_watts:
            times.append(uptime + SETTLE_SECONDS)
        due = min((each for each in times if each > uptime), default=math.inf)
        return min(now + due - uptime, self.allotment.next_change(now) if plugged_in else math.inf)

    def _update_due(self, want: Want | None, holding: int, drawing_watts: float) -> float:
        """Small changes wait a moment. A new lease can cause one, and the two must not chase."""
        last, silent_since = self._last, self._silent_since or math.inf
        if last is None or (want and want.rank) != (last.want and last.want.rank):
            return -math.inf
        if self._asked_at > silent_since + LEASE_SECONDS:
            return math.inf
        if holding < last.holding_watts - NOISE_WATTS:
            return -math.inf
        noise = NOISE_WATTS + NOISE_SHARE * last.drawing_watts
        changed = abs(drawing_watts - last.drawing_watts) > noise or _gist(want) != _gist(last.want)
        if changed or holding > max(self._watts, last.holding_watts):
            return self._asked_at + NEWS_SECONDS
        return math.inf

    def _failsafe_watts(self, now: float) -> int:
        """What its setting asks for, as far as every share that it knows allows."""
        shares = self.allotment.between(now, math.inf)
        most = min((each.constant_watts for each in shares), default=0)
        wiring = self._home.wiring
        amps = min(self._home.failsafe_amps, most // wiring.watts(1))
        return round(wiring.watts(amps)) if amps >= wiring.min_amps else 0

    @property
    def _share_at(self) -> float:
        if self._silent_since is None:
            return math.inf
        return self._silent_since + self.allotment.silence_seconds

    @property
    def _most_watts(self) -> int:
        return round(self._home.wiring.watts(self._home.wiring.max_amps))


def _gist(want: Want | None) -> tuple[int, ...]:
    if want is None:
        return ()
    amps = want.amps, want.most_amps, want.watts_per_amp
    return want.rank, *amps, want.unbroken, want.last_chance, want.urgency_percent // URGENCY_STEP
