"""The agent takes no sum on trust. Each check returns the differences that it finds."""

from collections.abc import Iterator

from msgspec import UNSET
from msgspec.structs import replace

from charger_agent.logic.legs import ANSWER_SECONDS
from charger_agent.logic.pacing import TRIAL_WH
from charger_agent.logic.session import Session
from protocol.billing import bought_by_leg, draw_up, energy_by_slot
from protocol.messages import Bill, Plan
from protocol.money import show
from protocol.terms import Terms


def check_plan(session: Session, plan: Plan) -> Iterator[str]:
    """Against the report that it answers, and the plan that it replaces."""
    report, previous = session.report, session.plan
    if report and report.revision == plan.revision and session.metering.legs is not None:
        longest = session.metering.plugged_at + plan.terms.longest_stay_seconds
        if plan.leave_at < min(report.leave_at, longest):
            yield "a plan ended the stay earlier than the report did"
    yield from _check_ratchet(previous, {each.slot: each.prices for each in plan.prices})


def check_bill(session: Session, bill: Bill, terms: Terms) -> Iterator[str]:
    """Work the bill out again from our own readings, our reports and the prices we were sent."""
    metering, plan = session.metering, session.plan
    prices = {each.slot: each.prices for each in bill.prices}
    yield from _check_ratchet(plan, prices)
    first_slot, last_slot = bill.first_slot, bill.last_slot
    if plan is not None:
        prices |= {
            each.slot: each.prices for each in plan.prices if each.slot <= plan.fixed_through
        }
        terms, first_slot = plan.terms, plan.first_slot
        last_slot = plan.last_slot if session.answered else last_slot
    own = draw_up(session.id, terms, metering, first_slot, last_slot, prices, bill.shared)

    if bill.terms != terms:
        yield "the bill's terms are not those that the charger was given"
    # An aggregator that knows no own energy leaves it off the bill, which costs nothing.
    if bill.metering not in (metering, replace(metering, solar_wh=UNSET)):
        yield f"the bill's meter readings are not the charger's, which show {metering.total_wh} Wh"
    if wh := session.meter.uncounted_wh((metering.left_at or 0) - metering.plugged_at):
        yield f"about {wh / 1000:.1f} kWh seem to have flowed that the meter's readings leave out"
    if bill.units != own.units:
        yield "the bill's lines do not take the lowest prices of the stay"
    if bill.outside != own.outside:
        yield "the energy outside the auction is not billed as the charger measured and priced it"
    if bill.total != own.total:
        theirs, ours = (show(total, terms.currency) for total in (bill.total, own.total))
        yield f"the total is {theirs}, but the charger makes it {ours}"
    if bill.shared and not terms.siblings:
        yield "the bill gives room to another charger of the household, which has none"
    if not session.ran_ahead_of_prices and not (bill.shared and terms.siblings):
        yield from _check_values(session, bill)


def _check_ratchet(sent: Plan | None, prices: dict[int, tuple[int, ...]]) -> Iterator[str]:
    for old in sent.prices if sent else ():
        new = prices.get(old.slot, old.prices)
        if sent and old.slot <= sent.fixed_through and new != old.prices:
            yield f"the fixed price of slot {old.slot} changed"
        elif any(now < before for now, before in zip(new, old.prices, strict=False)):
            yield f"the price of slot {old.slot} fell, which the ratchet forbids"


def _check_values(session: Session, bill: Bill) -> Iterator[str]:
    """The ceiling counts on a slot being stayed to its end, so a leg cut short is left out."""
    terms, metering, values = bill.terms, bill.metering, session.best_values
    flowed, _ = energy_by_slot(terms, metering)
    prices = {each.slot: each.prices for each in bill.prices}
    for leg, bought in bought_by_leg(terms, metering, prices):
        wh, too_dear = leg.from_wh, 0
        for offer in bought:
            unit = wh // terms.unit_wh
            if unit >= len(values) or offer.price > values[unit]:
                too_dear += offer.wh
            wh += offer.wh
        whole = leg.end % terms.slot_seconds == 0 or not flowed[terms.slot_up_to(leg.end)]
        if whole and too_dear > terms.late_stop_wh + leg.watts * ANSWER_SECONDS / 3600 + TRIAL_WH:
            yield f"{too_dear / 1000:.1f} kWh cost more than the driver offered for them"
