"""What a session is told: its targets, its prices, and what it can expect to pay."""

from collections import Counter

from aggregator.market.claims import Claim
from aggregator.market.household import shares
from aggregator.market.legs import basis_of
from aggregator.market.prices import PriceList, is_flat
from protocol.billing import bought_by_leg, listed
from protocol.menu import cheapest
from protocol.messages import Plan, SlotPrices, Target
from protocol.money import share

BEYOND_SECONDS = 2 * 3600
"""Estimates go on this far past the leaving time, so that a later one can be quoted."""


def targets_for(claim: Claim, energy: Counter[int]) -> dict[int, int]:
    """The last target before the claim begins, and then one for each slot with `energy`."""
    session, wh = claim.session, claim.done_wh
    first = session.terms.slot_at(claim.begin)
    targets = dict([each for each in session.targets.items() if each[0] < first][-1:])
    if not session.whole_slots:
        # The agent finishes a past target, so that must be no more than was counted on.
        targets = {slot: min(target, wh) for slot, target in targets.items()}
    for slot in sorted(+energy):
        wh += energy[slot]
        targets[slot] = min(wh, claim.ceilings.get(slot, wh))
    return targets


def issue_plan(claim: Claim, targets: dict[int, int], blocked_wh: int, prices: PriceList) -> None:
    session, terms, bid = claim.session, claim.session.terms, claim.session.bid
    assert bid is not None
    fixed_through = prices.ratchet.next_slot - 1
    ceiling = 0 if session.whole_slots else claim.ceilings[fixed_through]
    for slot, wh in (*targets.items(), (fixed_through, ceiling)):
        if wh > session.allowance.get(slot, 0):
            session.allowance[slot] = wh
    if session.plan and session.plan.leave_at <= claim.begin < claim.leg.end:
        session.cut_by_leaving_wh = max(session.cut_by_leaving_wh, session.plan.curtailed_wh)
    # A cut in slots that have passed shows only as energy that no longer fits.
    session.was_cut |= blocked_wh > terms.late_stop_wh
    curtailed = blocked_wh + claim.unreachable_wh if session.was_cut else 0

    first, last = terms.slot_at(session.metering.plugged_at), terms.slot_up_to(claim.leg.end)
    quoted, tiers = last + BEYOND_SECONDS // terms.slot_seconds, terms.rate
    if session.whole_slots:
        first, last, quoted, tiers = bid.first_slot, bid.last_slot, bid.last_slot, bid.rate
    ahead = range(fixed_through + 1, quoted + 1)
    promised = max([claim.done_wh, *targets.values()])
    session.targets, session.basis, session.acked = targets, basis_of(session, claim.leg), False
    session.plan = Plan(
        session=session.id,
        seq=session.plan.seq + 1 if session.plan else 0,
        revision=bid.revision,
        terms=terms,
        first_slot=first,
        last_slot=last,
        prices=listed(claim.known),
        estimates=tuple(
            SlotPrices(slot, _padded(prices.estimate(slot), tiers, session.whole_slots))
            for slot in ahead
            if slot not in claim.known
        ),
        fixed_through=fixed_through,
        targets=_commands(claim, targets, prices),
        promised_wh=promised,
        expected_cost=_expected_cost(claim, promised),
        curtailed_wh=curtailed if curtailed > terms.late_stop_wh else 0,
        leave_at=claim.leg.end,
        ceiling_wh=ceiling,
        unpublished_from=next(
            (s for s in range(ahead.start, last + 1) if not prices.costs(s).published), None
        ),
    )


def _padded(prices: tuple[int, ...], tiers: int, in_full: bool) -> tuple[int, ...]:
    """An agent from before legs reads a unit from each price."""
    return (prices + prices[-1:] * tiers)[:tiers] if in_full else prices[:tiers]


def _commands(claim: Claim, targets: dict[int, int], prices: PriceList) -> tuple[Target, ...]:
    """Full power, at which cars lose least, unless the load in the slot matters."""
    terms, commands, before = claim.session.terms, [], claim.done_wh
    for slot, wh in targets.items():
        watts, seconds = claim.watts, terms.seconds_in(slot, claim.begin, claim.end)
        if not seconds:
            watts = 0
        elif not is_flat(prices.costs(slot)):
            watts = min(watts, max(0, wh - before) * 3600 // seconds)
        commands.append(Target(slot, wh, watts))
        before = max(before, wh)
    return tuple(commands)


def _expected_cost(claim: Claim, promised_wh: int) -> int:
    session, leg = claim.session, claim.leg
    past = bought_by_leg(session.terms, session.metering, session.prices, shares(session))
    cost = sum(o.price * o.wh for each, bought in past if each.start < leg.start for o in bought)
    # An estimate counts the household's own report, which its price will not.
    most = max((each.value for each in claim.demands), default=None)
    for offer in cheapest(claim.likely, promised_wh - leg.from_wh):
        guessed = most is not None and offer.slot not in claim.known
        cost += offer.wh * (min(offer.price, most or 0) if guessed else offer.price)
    return share(cost, 1, session.terms.unit_wh)
