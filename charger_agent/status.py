"""The stay under way, in a driver's words."""

from collections.abc import Iterator
from datetime import tzinfo

from charger_agent.logic.session import Session
from protocol.billing import outside_price
from protocol.messages import Plan
from protocol.money import show, to_decimal
from protocol.terms import Terms
from service.local_time import show_time


def describe(session: Session, now: float, zone: tzinfo) -> Iterator[str]:
    need = session.need
    yield f"Now: {session.reason}. {session.metering.total_wh / 1000:.1f} kWh is in."
    wish = f"{need.must_wh / 1000:g} kWh at up to {to_decimal(need.must_price):f} a kWh"
    if need.extra_wh:
        wish += f", and {need.extra_wh / 1000:g} more at up to {to_decimal(need.extra_price):f}"
    yield f"Need: by {show_time(need.leave_at, zone, '%a %H:%M')}, {wish}."
    if session.trouble:
        yield f"Warning: {session.trouble}."
    if session.problem:
        yield f"The market did not accept this: {session.problem}."
    if (plan := session.plan) and session.answered:
        cost = f"{show(plan.expected_cost, plan.terms.currency)} {plan.terms.currency}"
        yield f"Plan: {plan.promised_wh / 1000:g} kWh for about {cost}. Prices can still rise."
        starts = [
            show_time(plan.terms.start_of(target.slot), zone, "%H:%M")
            for target in plan.targets
            if target.slot >= plan.terms.slot_at(now)
        ]
        if starts:
            yield f"Slots to charge in: {', '.join(starts)}."
        if plan.curtailed_wh:
            yield f"The feeder is full, so {plan.curtailed_wh / 1000:g} kWh more cannot come."


def charge_now_price(plan: Plan | None, terms: Terms | None, now: float) -> str:
    if terms is None:
        return "the operator's standard rate or more"
    prices = {each.slot: each.prices for each in plan.prices} if plan else {}
    price = terms.per_kwh(outside_price(terms, prices.get(terms.slot_at(now), ())))
    return f"{show(price, terms.currency, 2)} {terms.currency} a kWh in this slot"
