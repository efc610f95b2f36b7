"""From a leg's menu to what the scheduler must place for it.

The ceiling is what the fixed prices would sell, and no more may be in by the end of their slots,
so nothing is ever taken back. The promise is what all prices would sell, with each open one at
its floor. Whatever of it the later slots cannot hold must go in now, as far as the ceiling allows.
"""

from dataclasses import dataclass

from aggregator.market import legs
from aggregator.market.energy import expected_wh
from aggregator.market.household import combined
from aggregator.market.prices import OpenPrices, PriceList, Tiers
from aggregator.market.session import MarketSession
from aggregator.mechanism.energy_schedule import Block, Job
from protocol.menu import Offer, Shared, after, foot_of_menu, ladder, menu, sold
from protocol.messages import Demand, Leg
from protocol.terms import CROWDED_MARGIN_SECONDS, DEADLINE_MARGIN_SECONDS, Terms


@dataclass(slots=True)
class Claim:
    """Energy is counted from the session's first watt-hour in the auction."""

    session: MarketSession
    leg: Leg
    begin: int
    end: int
    """Charging is planned between these times."""
    watts: int
    done_wh: int
    promise_wh: int
    ceilings: dict[int, int]
    """For each fixed slot that is planned."""
    jobs: list[Job]
    known: dict[int, Tiers]
    """Prices that cannot fall."""
    likely: list[Offer]
    """The leg's menu, with estimates for the rest: at least the part that its targets can buy."""
    demands: list[Demand]
    unreachable_wh: int
    """Under the ceiling, but more than the time left can hold."""


class _LegMenu:
    """A leg's menu at the household's own prices, and at shared ones for the open slots.

    A need fills little of a long stay, so the dear part is left unlisted where that is simple.
    """

    def __init__(
        self, terms: Terms, leg: Leg, known: dict[int, Tiers], ahead: range, shared: list[Shared]
    ) -> None:
        self._terms, self._leg, self._known = terms, leg, known
        self._ahead, self._shared = ahead, shared
        self._simple = not any(shared) and max(known, default=0) < ahead.start
        self._rungs = ladder(known) if self._simple else []

    def through(self, slot: int, wh: int) -> list[Offer]:
        """Of the fixed slots up to that one, at least the cheapest `wh`."""
        terms, leg = self._terms, self._leg
        end = min(leg.end, terms.start_of(slot + 1))
        if self._simple:
            return foot_of_menu(terms, leg.start, end, leg.watts, self._rungs, wh)
        return menu(terms, leg.start, end, leg.watts, self._known, combined(*self._shared))

    def joined(self, fixed: list[Offer], open_prices: OpenPrices, wh: int) -> list[Offer]:
        """Of all slots, at least the cheapest `wh`. `fixed` has those of the fixed slots."""
        terms, leg = self._terms, self._leg
        if not self._simple:
            return self.whole(open_prices, leg.start)
        rungs = open_prices.ladder(self._ahead)
        return fixed + foot_of_menu(terms, leg.start, leg.end, leg.watts, rungs, wh)

    def whole(self, open_prices: OpenPrices, start: int) -> list[Offer]:
        """In order of time."""
        prices = {slot: open_prices.of(slot) for slot in self._ahead} | self._known
        leg = self._leg
        return menu(self._terms, start, leg.end, leg.watts, prices, combined(*self._shared))


def claim_for(
    session: MarketSession, prices: PriceList, now: int, begin: int, siblings: Shared
) -> Claim:
    """`siblings` is what the household's other claims count on."""
    terms, fixed_through = session.terms, prices.ratchet.next_slot - 1
    running, watts = legs.running_leg(session), legs.car_watts(session)
    done = expected_wh(session, begin, watts)
    leg = running or legs.next_leg(session, now, session.metering.auction_wh)
    begin, watts, demands = max(begin, leg.start), min(watts, leg.watts), legs.demands(session, leg)

    ahead = range(fixed_through + 1, terms.slot_up_to(leg.end) + 1)
    known = session.prices | prices.own(session, ahead)
    if session.whole_slots and session.bid:
        known = {slot: tiers[: session.bid.rate] for slot, tiers in known.items()}

    offers = _LegMenu(terms, leg, known, ahead, [session.shared, siblings])
    need = sum([each.wh for each in demands])
    fixed = offers.through(fixed_through, need)
    promise = ceiling = leg.from_wh + sold(fixed, demands)
    if ceiling < leg.from_wh + need:
        promise = leg.from_wh + sold(offers.joined(fixed, prices.floors, need), demands)
    ceilings = {
        slot: leg.from_wh + sold(offers.through(slot, need), demands)
        for slot in range(terms.slot_at(begin), fixed_through)
    } | {fixed_through: ceiling}
    crowded = prices.limit_watts(terms.slot_up_to(leg.end)) is not None
    margin = CROWDED_MARGIN_SECONDS if crowded else DEADLINE_MARGIN_SECONDS
    end = _planned_end(session, begin, leg.end, promise - done, watts, margin)
    slots = terms.slots_between(begin, end)
    room = dict.fromkeys(slots, watts * terms.slot_seconds // 3600)
    for slot in (slots[0], slots[-1]) if slots else ():
        room[slot] = watts * terms.seconds_in(slot, begin, end) // 3600
    unreachable = max(0, ceiling - done - sum(room.values()))

    jobs, overdue = [], _overdue(session, done)
    placed = done
    if overdue is not None:
        jobs = _at_once(overdue, offers.whole(prices.estimates, begin), room)
        for job in jobs:
            placed += job.room[0]
            ceilings |= {s: max(wh, placed) for s, wh in ceilings.items() if s >= job.first_slot}
    for slot in ceilings.keys() & room.keys():
        room[slot] = min(room[slot], max(0, ceilings[slot] - placed))
    wanted = min(promise - placed, sum(room.values()))
    if wanted > terms.late_stop_wh:
        blocks = _blocks(after(demands, placed - leg.from_wh), wanted, ceiling - placed)
        charging = session.watts > 0 or session.targets.get(slots.start - 1, 0) >= done > 0
        jobs += _jobs(blocks, room, fixed_through, charging)
    most = max(promise, placed, *session.targets.values()) - leg.from_wh
    if most > need:
        fixed = offers.through(fixed_through, most)
    return Claim(
        session=session,
        leg=leg,
        begin=begin,
        end=end,
        watts=watts,
        done_wh=done,
        promise_wh=promise,
        ceilings=ceilings,
        jobs=jobs,
        known=known,
        likely=offers.joined(fixed, prices.estimates, most),
        demands=demands,
        unreachable_wh=unreachable,
    )


def _planned_end(
    session: MarketSession, begin: int, leave_at: int, wh: int, watts: int, margin: int
) -> int:
    """A margin before the leaving time, where the energy leaves one."""
    spare = leave_at - begin - -(-3600 * wh // max(1, watts))
    if session.whole_slots or (session.asked and session.asked.overdue and wh <= 0):
        return leave_at
    return leave_at - max(0, min(spare, margin))


def _overdue(session: MarketSession, done_wh: int) -> Demand | None:
    if session.asked is None or (overdue := session.asked.overdue) is None:
        return None
    missing = overdue.wh - legs.outside_wh(session) - done_wh
    return Demand(missing, overdue.value) if missing > 0 else None


def _at_once(overdue: Demand, offers: list[Offer], room: dict[int, int]) -> list[Job]:
    """The earliest room that is cheap enough, which is then taken out of `room`."""
    taken, missing = dict.fromkeys(room, 0), overdue.wh
    for offer in offers:
        if offer.price <= overdue.value and offer.slot in room:
            wh = min(missing, offer.wh, room[offer.slot])
            taken[offer.slot] += wh
            room[offer.slot] -= wh
            missing -= wh
    return [Job(s, [wh], [Block(wh, overdue.value, firm=True)]) for s, wh in taken.items() if wh]


def _blocks(demands: list[Demand], wanted_wh: int, firm_wh: int) -> list[Block]:
    blocks = []
    for demand in demands:
        wh = min(demand.wh, wanted_wh)
        if (firm := max(0, min(wh, firm_wh))) > 0:
            blocks.append(Block(firm, demand.value, True))
        if wh > firm:
            blocks.append(Block(wh - firm, demand.value, False))
        wanted_wh, firm_wh = wanted_wh - wh, firm_wh - wh
    return blocks


def _jobs(
    blocks: list[Block], room: dict[int, int], fixed_through: int, charging: bool
) -> list[Job]:
    """One job for what cannot wait, in each fixed slot, and one for the rest."""
    fixed = range(next(iter(room)), fixed_through + 1)[: len(room)]
    later = sum(room.values()) - sum([room[slot] for slot in fixed])
    urgent = sum([each.wh for each in blocks]) - later
    firm = sum([each.wh for each in blocks if each.firm])
    jobs = []
    # Firm energy is placed whatever it costs, so if all is firm the flow sees to this itself.
    if firm < urgent + later:
        for slot in reversed(fixed):
            if (wh := min(urgent, firm, room[slot])) > 0:
                head, blocks = _split(blocks, wh)
                jobs.append(Job(slot, [wh], head, charging))
                room[slot], urgent, firm = room[slot] - wh, urgent - wh, firm - wh
    return [*jobs, Job(fixed.start, list(room.values()), blocks, charging or bool(jobs))]


def _split(blocks: list[Block], wh: int) -> tuple[list[Block], list[Block]]:
    head, tail = [], []
    for block in blocks:
        part = min(wh, block.wh)
        head.append(block._replace(wh=part))
        tail.append(block._replace(wh=block.wh - part))
        wh -= part
    return [each for each in head if each.wh], [each for each in tail if each.wh]
