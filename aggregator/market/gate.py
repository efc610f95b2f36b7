"""Clearing one slot: price it for every household, then command the cars that are plugged in."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from msgspec import Struct

from aggregator.market.energy import beside_outside_draws, expected_wh, set_targets
from aggregator.market.plans import Estimate, issue_plan, slot_prices
from aggregator.market.rules import Rules
from aggregator.market.session import Session
from aggregator.mechanism import (
    CostCurve,
    Forecast,
    Mechanism,
    Outlook,
    Ratchet,
    Report,
    Stay,
    Supply,
    exact_prices,
    reprice,
    schedule,
)

OVERSTAY_SECONDS = 24 * 3600
"""Prices are kept this far past the longest stay, for energy outside the auction."""


class GateInputs(Struct, frozen=True, kw_only=True):
    """With the stored reports and the costs of past slots, all that a gate's prices came from."""

    mechanism: str
    alpha: float
    horizon: int
    memory: int
    later_costs: tuple[CostCurve, ...]
    households: tuple[tuple[str | None, int], ...] | None
    """With their rates. Given once a day, and when they have changed."""


def price_gate(
    mechanism: Mechanism,
    ratchet: Ratchet,
    supply: Supply,
    past: list[Report],
    inputs: GateInputs,
    slots_per_day: int,
) -> Forecast:
    """`past` is every report that the forecast may learn from, those of the virtual market too."""
    slot = ratchet.next_slot
    reports = [each for each in past if each.departure >= slot - inputs.memory]
    if mechanism.pricing is not exact_prices:
        reports.sort(key=lambda each: each.id)  # Other rules break ties by order.
    forecast = mechanism.forecaster(
        past, Outlook(slot, slot + inputs.horizon, supply.end_slot, slots_per_day)
    )
    reprice(mechanism, ratchet, supply, reports, forecast.priced, inputs.horizon)
    return forecast


@dataclass(frozen=True, slots=True)
class ClearedSlot:
    slot: int
    costs: CostCurve
    missed: bool
    """It was priced too late to command, so the agents followed their last plans."""
    cars: int
    units: int
    curtailed_cars: int
    inputs: GateInputs


def in_virtual_market(session: Session, rules: Rules, slot: int) -> bool:
    bid, memory = session.bid, rules.memory_seconds // rules.terms.slot_seconds
    return bid is not None and max(bid.first_slot, slot - memory) <= bid.last_slot


@dataclass(frozen=True)
class Gate:
    rules: Rules
    ratchet: Ratchet
    supply: Supply
    inputs: GateInputs
    """The supply goes past their horizon, to hold the stays of expected cars."""
    estimate: Estimate

    def clear(
        self, sessions: Sequence[Session], history: Iterable[Report], missed: bool
    ) -> tuple[ClearedSlot, list[Session]]:
        """Clear the ratchet's next slot. Return its record, and the sessions that changed."""
        rules, ratchet, slot = self.rules, self.ratchet, self.ratchet.next_slot
        past = [*history, *(each.report() for each in sessions if each.has_slots)]
        forecast = price_gate(
            rules.mechanism, ratchet, self.supply, past, self.inputs, rules.terms.slots_per_day
        )

        priced = [each for each in sessions if each.live and _within_reach(each, slot)]
        for each in priced:
            each.prices |= slot_prices(
                ratchet, each.household, range(slot, slot + 1), each.terms.rate
            )

        present = [each for each in priced if each.covers(slot)]
        units = 0
        if missed:
            for each in present:
                issue_plan(each, ratchet, self.estimate, each.curtailed_wh)
        else:
            ahead = self.supply.between(slot, self.supply.end_slot)
            units = self._command(
                beside_outside_draws(ahead, priced, rules.terms), present, forecast
            )
        curtailed = sum(each.curtailed_wh > 0 for each in present)
        return ClearedSlot(
            slot, self.supply[slot], missed, len(present), units, curtailed, self.inputs
        ), priced

    def _command(self, supply: Supply, present: list[Session], forecast: Forecast) -> int:
        slot = supply.first_slot
        stays = [_stay(session, slot) for session in present]
        awards = schedule(self.rules.mechanism, self.ratchet, supply, stays, forecast.futures)
        for session, stay, award in zip(present, stays, awards, strict=True):
            set_targets(session, slot, award.plan, award.promise, award.ceiling)
            # A cut in slots that have passed no longer shows in the award, but the gap remains.
            session.was_cut |= award.curtailed > 0
            short = max(0, award.promise - stay.delivered - sum(award.plan)) * session.was_cut
            issue_plan(session, self.ratchet, self.estimate, short * session.terms.unit_wh)
        return sum(award.plan[0] for award in awards)


def _within_reach(session: Session, slot: int) -> bool:
    terms = session.terms
    end = session.metering.plugged_at + terms.longest_stay_seconds + OVERSTAY_SECONDS
    return session.covers(slot) or terms.start_of(slot) < end


def _stay(session: Session, slot: int) -> Stay:
    delivered = expected_wh(session, slot) // session.terms.unit_wh
    return Stay(session.report(), delivered, charging=slot - 1 in session.targets)
