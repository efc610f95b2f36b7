"""Clearing one slot: price it for every household, then command the cars that are plugged in."""

from collections.abc import Sequence
from dataclasses import dataclass

from aggregator.market.energy import expected_wh, set_targets
from aggregator.market.plans import Estimate, issue_plan, slot_prices
from aggregator.market.rules import Rules
from aggregator.market.session import Session
from aggregator.mechanism import CostCurve, Ratchet, Stay, Supply, reprice, schedule

OVERSTAY_SECONDS = 24 * 3600
"""Prices are kept this far past the longest stay, for energy outside the auction."""


@dataclass(frozen=True, slots=True)
class ClearedSlot:
    slot: int
    costs: CostCurve
    missed: bool
    """It was priced too late to command, so the agents followed their last plans."""
    cars: int
    units: int


def in_virtual_market(session: Session, rules: Rules, slot: int) -> bool:
    bid, memory = session.bid, rules.memory_seconds // rules.terms.slot_seconds
    return bid is not None and max(bid.first_slot, slot - memory) <= bid.last_slot


def clear(
    rules: Rules,
    ratchet: Ratchet,
    supply: Supply,
    sessions: Sequence[Session],
    estimate: Estimate,
    missed: bool,
) -> tuple[ClearedSlot, list[Session]]:
    """Clear the ratchet's next slot. Return its record, and the sessions that changed."""
    slot = ratchet.next_slot
    reports = [each.report() for each in sessions if in_virtual_market(each, rules, slot)]
    reprice(rules.mechanism, ratchet, supply, reports)

    priced = [each for each in sessions if each.live and _within_reach(each, slot)]
    for session in priced:
        fixed = slot_prices(ratchet, session.household, range(slot, slot + 1), session.terms.rate)
        session.prices |= fixed

    present = [each for each in priced if each.covers(slot)]
    units = 0
    if missed:
        for session in present:
            issue_plan(session, ratchet, estimate, bool(session.plan and session.plan.curtailed))
    else:
        stays = [_stay(session, slot) for session in present]
        awards = schedule(rules.mechanism, ratchet, supply, stays)
        for session, stay, award in zip(present, stays, awards, strict=True):
            set_targets(session, slot, award.plan, award.ceiling)
            session.was_cut |= award.curtailed > 0
            short = stay.delivered + sum(award.plan) < award.promise
            issue_plan(session, ratchet, estimate, curtailed=session.was_cut and short)
            units += award.plan[0]
    costs = supply.curves[slot - supply.first_slot]
    return ClearedSlot(slot, costs, missed, len(present), units), priced


def _within_reach(session: Session, slot: int) -> bool:
    terms = session.terms
    end = session.metering.plugged_at + terms.longest_stay_seconds + OVERSTAY_SECONDS
    return session.covers(slot) or terms.start_of(slot) < end


def _stay(session: Session, slot: int) -> Stay:
    delivered = expected_wh(session, slot) // session.terms.unit_wh
    return Stay(session.report(), delivered, charging=slot - 1 in session.targets)
