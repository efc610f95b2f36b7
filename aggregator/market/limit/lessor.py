"""Leases. Those that may be running, with the shares that may be in use, never pass the limit.

So power moves from one charger to another only once the first has confirmed less, or its lease has
run out. Nothing about a lease is stored: after a start, each charger counts at its most until it
has said what it holds.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass

from aggregator.market.limit.account import CONFIRM_SECONDS, Account, Grant, Record
from aggregator.market.limit.dispatch import Bidder, dispatch
from aggregator.market.limit.division import NO_LIMIT, Division
from aggregator.market.limit.shares import LowerLimit
from protocol.messages import HELLO_SECONDS, Lease, LeaseRequest, Rank
from protocol.share import LEASE_SECONDS, Allotment, Share

REVIEW_SECONDS = 60
"""While anyone waits. Otherwise the renewals are often enough."""
ROUND_SECONDS_PER_CHARGER = 1 / 5000
"""A round looks at every charger, so a large street answers its requests in batches."""
SMALL_STREET = 500
OVERTAKEN = 1000
"""A number this little below the latest is a late copy. One of another run is far away."""


@dataclass(frozen=True, slots=True)
class StreetPower:
    """In watts, after a round."""

    at: int
    limit: int
    metered: int
    leased: int
    set_aside: int
    """For chargers that are silent, or take no leases."""
    waiting_cars: int


class Lessor:
    def __init__(
        self,
        records: Mapping[str, Record],
        uptime: Callable[[], float],
        unleased: Callable[[str, float], tuple[int, int]],
    ) -> None:
        """`unleased` gives what a charger that takes no leases may draw, and does draw."""
        self._uptime, self._unleased = uptime, unleased
        self._accounts = {name: Account(record) for name, record in records.items()}
        self._opened_at = self._last_round = uptime()
        for account in self._accounts.values():
            assert account.record is not None
            account.holding_watts = account.record.wallbox.most_watts
            account.hold(self._opened_at)
        self._division, self._serial = Division(self._accounts), 0
        self._asked: dict[str, bool] = {}
        self._numbers: dict[str, int] = {}
        self._silent: Counter[Share] = Counter()
        self._due = self._opened_at
        self.changed: dict[str, Record | None] = {}
        self.power: StreetPower | None = None

    @property
    def horizon(self) -> int:
        return self._division.horizon

    def silent_shares(self) -> Counter[Share]:
        """Of those who take leases, but have not been heard.

        Each plug-in asks, so a large street answers from its last round.
        """
        return self._silent if len(self._accounts) > SMALL_STREET else self._count_the_silent()

    def _count_the_silent(self) -> Counter[Share]:
        """One that has only just spoken again is about to ask for a lease."""
        now = self._uptime()
        silent = (
            each.record
            for each in self._accounts.values()
            if now + self.horizon >= each.share_at and now >= each.heard_at + CONFIRM_SECONDS
        )
        allotments = (each.allotment for each in silent if each)
        return Counter(filter(None, (each.share or each.lower for each in allotments)))

    @property
    def seconds_to_round(self) -> float:
        size = len(self._accounts)
        pause = size * ROUND_SECONDS_PER_CHARGER if size > SMALL_STREET else 0
        return max(self._due, self._last_round + pause) - self._uptime()

    def least_watts(self, charger: str) -> int:
        record = self._accounts[charger].record if charger in self._accounts else None
        return record.wallbox.least_watts if record else 0

    def standing_allotment(self, charger: str, wall: float) -> Allotment:
        return self._division.standing(charger, wall)

    def enrol(self, chargers: Collection[str]) -> None:
        for name in chargers:
            self._accounts.setdefault(name, Account())
        for name in self._accounts.keys() - set(chargers):
            del self._accounts[name]
        self._division.note_enrolment()
        self.hurry()

    def hurry(self) -> None:
        self._due = -math.inf

    def note(self, charger: str, wall: float) -> None:
        """It has been heard, and what it draws without a lease may have changed."""
        account = self._accounts[charger]
        account.heard_at = self._uptime()
        if self._division.due and not self._takes_leases(account, wall):
            self.hurry()

    def hear(self, charger: str, request: LeaseRequest) -> None:
        account, before = self._accounts[charger], self._accounts[charger].record
        if account.request and 0 <= account.request.number - request.number < OVERTAKEN:
            return
        granted = account.hear(request, self._uptime())
        if granted or not self._asked.get(charger):
            self._asked[charger], self._numbers[charger] = granted, request.number
        if account.record != before:
            self.changed[charger] = account.record
            if before is None or before.wallbox != request.wallbox:
                self._division.note_wallbox(request.wallbox, self._uptime())
        self.hurry()

    def set_limits(self, lowest_watts: int | None, lower: LowerLimit | None) -> list[str]:
        """Work out the shares. Return the chargers that must be told to ask for leases."""
        known = self._division.due
        if not self._division.divide(lowest_watts, lower, self._uptime()):
            return []
        if self._division.due and not known:
            self._opened_at = self._uptime()
        self.hurry()
        return [name for name in self._division.due if name not in known]

    def round(self, wall: float, limit_watts: int | None) -> Iterator[tuple[str, Lease]]:
        """Answer the requests, and tell those whose leases change."""
        now = self._last_round = self._uptime()
        self._serial = max(self._serial, int(wall * 1e6))  # No earlier process has used these.
        asked, self._asked, self._due = self._asked, {}, math.inf
        for name, granted in asked.items():
            if name in self._accounts and (not granted or limit_watts is None):
                allotment = self.standing_allotment(name, wall)
                yield name, self._lease(name, self._numbers[name], None, allotment)
        if limit_watts is None:
            yield from self._release()
        elif self._all_heard(now):
            yield from self._lend(now, wall, limit_watts, {n for n in asked if asked[n]})
        else:
            self._asked = {name: True for name in asked if asked[name]}
            self._due = self._opened_at + CONFIRM_SECONDS

    def _all_heard(self, now: float) -> bool:
        """Just after a start, waiting a moment spares the running cars a pause."""
        unheard = (each.record and each.request is None for each in self._accounts.values())
        return now >= self._opened_at + CONFIRM_SECONDS or not any(unheard)

    def _release(self) -> Iterator[tuple[str, Lease]]:
        self.power, self._silent = None, Counter()
        for name, account in self._accounts.items():
            if account.request and account.grants[-1].allotment != NO_LIMIT:
                yield name, self._lease(name, account.request.number, None, NO_LIMIT)
            if account.record:
                self.changed[name] = account.record = account.request = None

    def _lend(
        self, now: float, wall: float, limit: int, asked: set[str]
    ) -> Iterator[tuple[str, Lease]]:
        counted, bidders, present, metered, set_aside = {}, {}, [], 0, 0
        self._silent = self._count_the_silent()
        self._division.hand_over(now, wall)
        for name, account in self._accounts.items():
            floor, drawing = self._floor(name, account, now, wall)
            counted[name] = max(floor, account.held(now, wall))
            metered, set_aside = metered + drawing, set_aside + floor
            if account.request and account.in_touch(now):
                present.append((name, account, account.request, floor))
                if (want := account.request.want) and now < account.asked_at + LEASE_SECONDS:
                    bidders[name] = Bidder(want, floor, account.running, now - account.since)
        left, full = dispatch(list(bidders.values()), limit - set_aside, bool(self._silent))

        free = limit - sum(counted.values())
        present.sort(key=lambda each: -each[2].want.rank if each[2].want else 1)
        for name, account, request, floor in present:
            bidder = bidders.get(name)
            watts = bidder.watts if bidder else 0
            if not watts and not full and (extra := request.failsafe_watts - floor) <= left:
                watts, left = request.failsafe_watts, left - max(0, extra)
            # What is set aside for its share may still be on its way back from the others.
            if watts > (held := account.held(now, wall)):
                watts = _affordable(watts, max(held, counted[name] + free), bidder, account)
                free -= max(0, watts - counted[name])
            if bidder and bool(bidder.amps) != account.running:
                account.since = now
            account.running = bool(bidder and bidder.amps)
            told_full, account.said_full = account.said_full, full and bidder is not None
            changed = watts != account.granted_watts or told_full != account.said_full
            allotment = self._division.told.get(name, NO_LIMIT)
            if name in asked or changed or account.grants[-1].allotment != allotment:
                wait = bidder.wait_seconds if bidder else None
                yield name, self._lease(name, request.number, watts, allotment, wait)

        waiting = sum(not each.amps and each.want.rank > Rank.SPARE for each in bidders.values())
        self.power = StreetPower(int(wall), limit, metered, limit - free, set_aside, waiting)
        times = [each.lowered_at + CONFIRM_SECONDS for each in self._accounts.values()]
        times.append(now + REVIEW_SECONDS if full else math.inf)
        self._due = min(each for each in times if each > now)

    def _floor(self, name: str, account: Account, now: float, wall: float) -> tuple[int, int]:
        """What cannot be taken from it, and what its meter shows."""
        allotment, request = self._division.due.get(name, NO_LIMIT), account.request
        if not self._takes_leases(account, wall):
            most, drawing = self._unleased(name, wall)
            share, silent = allotment.at(wall), now > account.heard_at + 2 * HELLO_SECONDS
            return max(most, share.watts if share and silent else 0), drawing
        floor = account.share(now, wall, self.horizon)
        if not account.in_touch(now) or now >= account.lowered_at + CONFIRM_SECONDS:
            floor = max(floor, account.held(now, wall))
        recent = request and now < account.asked_at + LEASE_SECONDS
        return floor, request.drawing_watts if request and recent else 0

    def _takes_leases(self, account: Account, wall: float) -> bool:
        return account.record is not None and account.record.allotment.at(wall) is not None

    def _lease(
        self,
        name: str,
        number: int,
        watts: int | None,
        allotment: Allotment,
        wait: int | None = None,
    ) -> Lease:
        self._serial += 1
        account, before = self._accounts[name], self._accounts[name].record
        account.grant(Grant(self._serial, watts, self._last_round, allotment))
        if account.record is not before:
            self.changed[name] = account.record
        return Lease(
            request=number,
            serial=self._serial,
            watts=watts,
            allotment=allotment,
            street_full=account.said_full,
            wait_seconds=wait,
        )


def _affordable(watts: int, most: int, bidder: Bidder | None, account: Account) -> int:
    """As much of `watts` as is free yet, if the car can do anything with that."""
    if watts <= most:
        return watts
    if bidder and (amps := most // bidder.want.watts_per_amp) >= bidder.want.least_amps:
        return amps * bidder.want.watts_per_amp
    return min(most, account.granted_watts)
