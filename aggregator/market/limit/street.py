"""A market's limits, and the leases under them."""

from collections.abc import Callable, Iterator, Mapping

from aggregator.market import legs
from aggregator.market.limit.account import Record
from aggregator.market.limit.lessor import Lessor
from aggregator.market.limit.reserve import Leftover, Stretch
from aggregator.market.limit.shares import LowerLimit
from aggregator.market.prices import PriceList
from aggregator.market.register import Register
from protocol.messages import Lease
from protocol.terms import CATCH_UP_SECONDS, Terms

SAMPLE_SECONDS = 300
SHARE_STEP_WATTS = 500
"""A limit that moves with the homes' load is rounded down to this, so that shares seldom change."""


class Street:
    def __init__(
        self,
        terms: Terms,
        prices: PriceList,
        register: Register,
        records: Mapping[str, Record],
        uptime: Callable[[], float],
    ) -> None:
        self._terms, self._prices, self._register = terms, prices, register
        self.lessor = Lessor(records, uptime, self._unleased)
        self.lower: LowerLimit | None = None
        self._lowest: tuple[int, int | None] = (-1, None)
        self._peak = (-1, 0)

    def share_out(self, now: float) -> list[str]:
        """Return the chargers that have not yet heard of a limit."""
        if self.lower and now >= self.lower.until:
            self.lower = None
        return self.lessor.set_limits(self._lowest_watts(self._terms.slot_at(now)), self.lower)

    def lend(self, now: float) -> Iterator[tuple[str, Lease]]:
        slots = self._terms.slots_between(int(now), int(now) + self.lessor.horizon)
        limits = [self._prices.limit_watts(slot) for slot in slots]
        limits.append(self.lower.watts if self.lower else None)
        return self.lessor.round(now, min((x for x in limits if x is not None), default=None))

    def new_peak(self) -> dict[int, int]:
        """By slot, if the last round saw one."""
        if (power := self.lessor.power) is None:
            return {}
        peak = self._terms.slot_at(power.at), power.metered
        before, self._peak = self._peak, max(self._peak, peak)
        return dict([peak]) if peak > before else {}

    def room_wh(self, slot: int, begin: int) -> int | None:
        """What the limits let through in the rest of a slot."""
        terms, watts, lower = self._terms, self._prices.limit_watts(slot), self.lower
        seconds = terms.seconds_in(slot, begin, terms.start_of(slot + 1))
        lowered = terms.seconds_in(slot, begin, lower.until) if lower else 0
        if watts is None:
            return lower.watts * seconds // 3600 if lower and lowered == seconds else None
        least = min(watts, lower.watts) if lower else watts
        return (least * lowered + watts * (seconds - lowered)) // 3600

    def left_by_the_silent(self, slots: range, begin: int) -> Leftover:
        """From `begin` on, if those who are silent stay so."""
        terms, span = self._terms, SAMPLE_SECONDS + self.lessor.horizon
        found: dict[int, list[Stretch]] = {}
        shares = self.lessor.silent_shares().items()
        for slot in slots if shares else ():
            start, end = max(begin, terms.start_of(slot)), terms.start_of(slot + 1)
            if start < end and (room := self.room_wh(slot, begin)) is not None:
                found[slot] = []
                for at in range(start, end, SAMPLE_SECONDS):
                    aside = sum(count * each.most_between(at, at + span) for each, count in shares)
                    watts = max(0, 3600 * room // (end - start) - aside)
                    found[slot].append(Stretch(at, min(end, at + SAMPLE_SECONDS), watts))
        return found

    def _lowest_watts(self, slot: int) -> int | None:
        """Of the coming day, as a charger may need its share at any hour."""
        if self._lowest[0] != slot:
            day = range(slot, slot + self._terms.slots_per_day)
            limits = {x for x in map(self._prices.limit_watts, day) if x is not None}
            lowest = min(limits, default=None)
            if lowest is not None and len(limits) > 1:
                lowest -= lowest % SHARE_STEP_WATTS
            self._lowest = slot, lowest
        return self._lowest[1]

    def _unleased(self, charger: str, now: float) -> tuple[int, int]:
        """It counts at its cap whenever it has been told to charge, or says that it will."""
        terms, most, drawing = self._terms, 0, 0
        soon = terms.slots_between(int(now) - CATCH_UP_SECONDS, int(now) + self.lessor.horizon)
        for session in self._register.of_charger(charger):
            if session.live:
                due = any(session.targets.get(s, 0) > session.metering.auction_wh for s in soon)
                if due or session.watts or session.outside:
                    outside = session.outside[1].watts if session.outside else 0
                    most = max(legs.car_watts(session), session.watts, outside)
                drawing = session.watts
        return most, drawing
