"""Scheduling, at each gate for everyone and on each event for those whom it touches.

It may know anything, as it decides only what the energy costs the operator.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace

from aggregator.market import household, legs
from aggregator.market.claims import Claim, claim_for
from aggregator.market.energy import busy_until, expected_wh
from aggregator.market.limit.reserve import Leftover, Stretch, schedule_with_reserve, sure_job
from aggregator.market.limit.street import Street
from aggregator.market.plans import issue_plan, targets_for
from aggregator.market.prices import PriceList
from aggregator.market.session import MarketSession
from aggregator.mechanism import Futures, Supply
from aggregator.mechanism.energy_schedule import NO_LIMIT, Feeder, Job
from protocol.menu import Shared, cheapest
from protocol.terms import Terms

Watts = dict[int, float]
"""By slot."""
Guard = Callable[[MarketSession], AbstractContextManager[None]]
"""Keeps one session's failure from the others."""


class Planner:
    def __init__(self, terms: Terms, prices: PriceList, street: Street, guard: Guard) -> None:
        self._terms, self._prices, self._street, self._guard = terms, prices, street, guard
        self._loads: dict[str, Watts] = {}
        self._total: defaultdict[int, float] = defaultdict(float)
        self._expected: Watts = {}
        self._last_end = 0
        """Of any plan that has energy to place."""
        self.futures: Futures = ()
        self.feeder_is_full = False

    def planned_wh(self, slot: int) -> int:
        return round(self._total.get(slot, 0) * self._terms.slot_seconds / 3600)

    def counted_on(self, sessions: Iterable[MarketSession]) -> float:
        """Their planned watts, summed over the slots."""
        return sum(sum(self._loads.get(each.name, {}).values()) for each in sessions)

    def count(self, session: MarketSession, now: int) -> None:
        """Take in a session's stored plan, or drop one that is no longer planned for."""
        load: Watts = {}
        if session.live:
            before = expected_wh(session, now, legs.car_watts(session))
            load = self._load_of(session, session.targets, now, before)
        self._set_load(session, load)

    def plan_all(
        self, sessions: Sequence[MarketSession], now: int, begin: int, *, tell_all: bool
    ) -> list[MarketSession]:
        """Return those whose plans were sent: unless `tell_all`, only those that it matters to."""
        self._loads, self._total, self._expected = {}, defaultdict(float), {}
        self.feeder_is_full, self._last_end = False, 0
        return self._plan(sessions, now, begin, self.futures, tell_all)

    def plan_some(self, sessions: Sequence[MarketSession], now: int) -> list[MarketSession]:
        """Whole households, beside everyone else's plans."""
        return self._plan(sessions, now, now, (), tell_all=False)

    def _plan(
        self,
        sessions: Sequence[MarketSession],
        now: int,
        begin: int,
        futures: Futures,
        tell_all: bool,
    ) -> list[MarketSession]:
        claims, told = self._claims(sessions, now, begin), []
        # A car that takes nothing is offered what is left, and nobody gives way to it.
        for stalled, group in _by_stall(claims):
            placed = self._schedule(group, begin, () if stalled else futures)
            for claim, (energy, blocked_wh) in zip(group, placed, strict=True):
                session = claim.session
                with self._guard(session):
                    targets = targets_for(claim, energy)
                    if tell_all or legs.plan_is_stale(session) or self._differ(claim, targets):
                        issue_plan(claim, targets, blocked_wh, self._prices)
                        told.append(session)
                    self._set_load(
                        session, self._load_of(session, session.targets, begin, claim.done_wh)
                    )
        return told

    def _claims(self, sessions: Sequence[MarketSession], now: int, begin: int) -> list[Claim]:
        claims, homes = [], Counter(each.household for each in sessions)
        counted_on: defaultdict[str, Shared] = defaultdict(dict)
        for session in sorted(sessions, key=lambda each: each.metering.plugged_at):
            with self._guard(session):
                self._set_load(session, self._load_of(session, {}, begin, 0))
                start = begin
                if session.bid is not None and session.whole_slots:
                    # Its report counts from a gate, and a slot under way is left as it is.
                    first = max(session.bid.from_slot, -(-begin // self._terms.slot_seconds))
                    late = begin > now or session.bid.from_slot > self._terms.slot_at(now)
                    start = self._terms.start_of(first) if late else begin
                if legs.leaves_at(session) > start or legs.plan_is_stale(session):
                    shared = counted_on[session.household] if homes[session.household] > 1 else {}
                    claims.append(claim := claim_for(session, self._prices, now, start, shared))
                    if homes[session.household] > 1:
                        wh = claim.promise_wh - claim.leg.from_wh
                        household.add(shared, cheapest(claim.likely, wh))
        return claims

    def _schedule(
        self, claims: list[Claim], begin: int, futures: Futures
    ) -> list[tuple[Counter[int], int]]:
        jobs = [job for claim in claims for job in claim.jobs]
        if not jobs and not futures:
            return [(Counter(), 0) for _ in claims]
        ends = [job.first_slot + len(job.room) for job in jobs]
        ends += [each.departure + 1 for future in futures for each in future]
        slots = range(self._terms.slot_at(begin), max(ends))
        feeder, leftover = self._feeder(slots, begin), self._street.left_by_the_silent(slots, begin)
        sure = self._sure_jobs(claims, leftover) if leftover else jobs
        self._last_end = max([self._last_end, *(each.end for each in claims if each.jobs)])
        parts = self._last_part(begin)
        placed, expected = schedule_with_reserve(feeder, jobs, sure, futures, leftover, parts)
        if futures:
            hours = self._terms.slot_seconds / 3600
            self._expected = {s: wh / hours for s, wh in zip(slots, expected, strict=True)}
        results, each_job = [], iter(placed)
        for claim in claims:
            energy: Counter[int] = Counter()
            blocked = 0
            for job, (amounts, blocked_wh) in zip(claim.jobs, each_job, strict=False):
                energy.update({s: wh for s, wh in enumerate(amounts, job.first_slot) if wh})
                blocked += blocked_wh
            results.append((energy, blocked))
            self.feeder_is_full |= blocked > self._terms.late_stop_wh
        return results

    def _last_part(self, begin: int) -> dict[int, float]:
        """Cars that leave together each keep a margin, so the feeder must keep it too."""
        terms, slot = self._terms, self._terms.slot_up_to(self._last_end)
        whole = terms.seconds_in(slot, begin, terms.start_of(slot + 1))
        return {slot: terms.seconds_in(slot, begin, self._last_end) / whole} if whole else {}

    def _sure_jobs(self, claims: list[Claim], leftover: Leftover) -> list[Job]:
        jobs = []
        for claim in claims:
            stay = Stretch(claim.begin, claim.end, claim.watts)
            least = self._street.lessor.least_watts(claim.session.charger)
            jobs += [sure_job(job, leftover, stay, least) for job in claim.jobs]
        return jobs

    def _feeder(self, slots: range, begin: int) -> Feeder:
        terms, curves, tiers, taken, limits = self._terms, [], [], [], []
        for slot in slots:
            curve = self._prices.costs(slot)
            hours = terms.seconds_in(slot, begin, terms.start_of(slot + 1)) / 3600
            watts = self._total.get(slot, 0)
            if (room := self._street.room_wh(slot, begin)) is None:
                watts += self._expected.get(slot, 0)
            limits.append(NO_LIMIT if room is None else room)
            curves.append(curve if curve.limit is None else replace(curve, limit=None))
            tiers.append(int(hours * terms.tier_watts))
            taken.append(max(0, round(hours * watts)))
        return Feeder(Supply(slots.start, curves), terms.unit_wh, tiers, taken, limits)

    def _differ(self, claim: Claim, targets: dict[int, int]) -> bool:
        """In a slot that is commanded. The next gate sends the rest anyway."""
        old, done = claim.session.targets, claim.done_wh
        return any(
            abs(max(done, targets.get(slot, 0)) - max(done, old.get(slot, 0)))
            > 2 * self._terms.late_stop_wh
            for slot in claim.ceilings
        )

    def _load_of(
        self, session: MarketSession, targets: dict[int, int], begin: int, wh: int
    ) -> Watts:
        terms, load = self._terms, {}
        if session.stalled:
            return {}
        if session.outside is not None:
            until = min(busy_until(session), begin + terms.longest_stay_seconds)
            for slot in terms.slots_between(begin, until):
                left = terms.seconds_in(slot, begin, terms.start_of(slot + 1))
                load[slot] = session.outside[1].watts * terms.seconds_in(slot, begin, until) / left
        for slot, target in targets.items():
            if target > wh and (left := terms.seconds_in(slot, begin, terms.start_of(slot + 1))):
                load[slot] = load.get(slot, 0) + (target - wh) * 3600 / left
                wh = target
        return load

    def _set_load(self, session: MarketSession, load: Watts) -> None:
        for slot, watts in self._loads.pop(session.name, {}).items():
            self._total[slot] -= watts
        for slot, watts in load.items():
            self._total[slot] += watts
        if load:
            self._loads[session.name] = load


def _by_stall(claims: list[Claim]) -> Iterable[tuple[bool, list[Claim]]]:
    for stalled in (False, True):
        yield stalled, [each for each in claims if each.session.stalled == stalled]
