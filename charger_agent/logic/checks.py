"""The agent takes no sum on trust. Each check returns the differences that it finds."""

from collections.abc import Iterator

from charger_agent.logic.session import Session
from protocol.billing import draw_up
from protocol.messages import Bill, Plan
from protocol.money import show
from protocol.terms import Terms


def check_plan(session: Session, plan: Plan) -> Iterator[str]:
    """Against the report that it answers, and the plan that it replaces."""
    report, previous = session.report, session.plan
    asked_until = report.leave_at if report and report.revision == plan.revision else 0
    if plan.last_slot < plan.terms.last_slot(plan.first_slot, asked_until):
        yield "a plan ended the stay earlier than the report did"
    if previous and previous.first_slot != plan.first_slot:
        yield "a plan moved the first slot of the stay"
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
    own = draw_up(session.id, terms, metering, first_slot, last_slot, prices)

    if bill.terms != terms:
        yield "the bill's terms are not those that the charger was given"
    if bill.metering != metering:
        yield f"the bill's meter readings are not the charger's, which show {metering.total_wh} Wh"
    if bill.units != own.units:
        yield "the bill's units do not take the lowest prices of the stay"
    if bill.outside != own.outside:
        yield "the energy outside the auction is not billed as the charger measured and priced it"
    if bill.total != own.total:
        theirs, ours = (show(total, terms.currency) for total in (bill.total, own.total))
        yield f"the total is {theirs}, but the charger makes it {ours}"
    if not session.ran_ahead_of_prices:
        yield from _check_values(session, bill)


def _check_ratchet(sent: Plan | None, prices: dict[int, tuple[int, ...]]) -> Iterator[str]:
    for old in sent.prices if sent else ():
        new = prices.get(old.slot, old.prices)
        if sent and old.slot <= sent.fixed_through and new != old.prices:
            yield f"the fixed price of slot {old.slot} changed"
        elif any(now < before for now, before in zip(new, old.prices, strict=False)):
            yield f"the price of slot {old.slot} fell, which the ratchet forbids"


def _check_values(session: Session, bill: Bill) -> Iterator[str]:
    wh = 0
    for line in bill.units:
        unit = wh // bill.terms.unit_wh
        if unit >= len(session.best_values) or line.price > session.best_values[unit]:
            yield f"unit {unit + 1} costs more than the driver offered for it"
        wh += line.wh
