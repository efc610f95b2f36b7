"""What a session is told: its targets, its prices, and what it can expect to pay."""

from collections import Counter
from itertools import islice, starmap

from aggregator.market.claims import Claim
from aggregator.market.household import shares
from aggregator.market.legs import basis_of
from aggregator.market.prices import PriceList, is_flat
from protocol.billing import bought_by_leg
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
    for slot in sorted(energy):
        if energy[slot] > 0:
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
    known, first_open = tuple(starmap(SlotPrices, sorted(claim.known.items()))), fixed_through + 1
    estimates = prices.estimates.quoted(range(first_open, quoted + 1), tiers, session.whole_slots)
    if known and known[-1].slot >= first_open:
        estimates = [each for each in estimates if each.slot not in claim.known]
    promised = max([claim.done_wh, *targets.values()])
    session.targets, session.basis, session.acked = targets, basis_of(session, claim.leg), False
    session.plan = Plan(
        session=session.id,
        seq=session.plan.seq + 1 if session.plan else 0,
        revision=bid.revision,
        terms=terms,
        first_slot=first,
        last_slot=last,
        prices=known,
        estimates=tuple(estimates),
        fixed_through=fixed_through,
        targets=_commands(claim, targets, prices),
        promised_wh=promised,
        expected_cost=_expected_cost(claim, promised),
        curtailed_wh=curtailed if curtailed > terms.late_stop_wh else 0,
        leave_at=claim.leg.end,
        ceiling_wh=ceiling,
        unpublished_from=prices.first_unpublished(range(first_open, last + 1)),
    )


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
    cost = 0
    if earlier := [each for each in session.metering.legs or () if each.start < leg.start]:
        past = bought_by_leg(session.terms, session.metering, session.prices, shares(session))
        cost = sum(o.price * o.wh for _, bought in islice(past, len(earlier)) for o in bought)
    # An estimate counts the household's own report, which its price will not.
    most = claim.demands[0].value if claim.demands else None
    for price, slot, _, wh in cheapest(claim.likely, promised_wh - leg.from_wh):
        cost += wh * (price if most is None or price < most or slot in claim.known else most)
    return share(cost, 1, session.terms.unit_wh)
