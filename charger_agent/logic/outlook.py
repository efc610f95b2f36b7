"""What a driver can expect of this stay, and an early warning when the car will be short."""

from dataclasses import dataclass
from enum import StrEnum

from charger_agent.logic.home import Home
from charger_agent.logic.profile import Need
from charger_agent.logic.session import Reason, Session
from protocol.billing import energy_by_slot, outside_price
from protocol.messages import Plan
from protocol.money import share
from protocol.terms import Terms


class Shortage(StrEnum):
    PRICE = "price"
    FEEDER = "feeder"
    LIMIT = "limit"
    CAR = "car"
    TIME = "time"


@dataclass(frozen=True)
class Outlook:
    wh: int
    """In the car by the leaving time, if prices stay as they are."""
    cost: int | None
    shortage: Shortage | None = None
    enough_price: int | None = None
    """Per kWh: the limit that would buy all of the must-have energy."""
    uncertain: bool = False
    """Some of the stay's prices are not known yet."""


def prices_of(plan: Plan | None) -> dict[int, tuple[int, ...]]:
    return {each.slot: each.prices for each in plan.prices} if plan else {}


def charge_now_price(session: Session | None, terms: Terms, now: float) -> int:
    """Per kWh, in this slot."""
    prices = prices_of(session.plan if session else None)
    return terms.per_kwh(outside_price(terms, prices.get(terms.slot_at(now), ())))


def outlook(session: Session, home: Home, terms: Terms | None, now: float) -> Outlook:
    """From the market's plan if it has answered. Otherwise the fallback is what counts."""
    need, done, plan = session.need, session.metering.total_wh, session.plan
    coming = session.charge_now.until_wh - done if session.charge_now else 0
    if plan is None or not session.answered:
        possible = home.most_watts * max(0, need.leave_at - now) / 3600
        coming = max(coming, int(min(need.must_wh - done, possible)))
        cost = share(terms.standard_rate, done + coming, 1000) if terms and not plan else None
        return _warned(session, Outlook(done + coming, cost), Shortage.TIME)

    quoted, wanted = quote(session, need, now), need.must_wh + need.extra_wh
    assert quoted is not None
    outside = session.metering.latest.outside_wh
    # A promise counts on unpublished slots being cheap. The estimates say whether they will be.
    bought = max(session.metering.auction_wh, min(plan.promised_wh, quoted.wh - outside))
    # Charge now takes the place of energy that the plan would have brought.
    bought -= min(
        bought - session.metering.auction_wh, coming, max(0, outside + coming + bought - wanted)
    )
    cost = share(plan.expected_cost, bought, plan.promised_wh or 1) + _outside_cost(session, plan)
    cost += share(charge_now_price(session, plan.terms, now), coming, 1000)
    expected = Outlook(outside + coming + bought, cost, None, quoted.enough_price, quoted.uncertain)
    return _warned(session, expected, Shortage.FEEDER if plan.curtailed_wh else quoted.shortage)


def quote(session: Session, need: Need, now: float) -> Outlook | None:
    """What `need` would get at the last prices that were sent. It needs no link."""
    if (plan := session.plan) is None:
        return None
    terms = plan.terms
    prices = prices_of(plan)
    outside = session.metering.latest.outside_wh
    rate = (session.report.rate if session.report else None) or 1
    window = range(plan.first_slot, terms.last_slot(plan.first_slot, need.leave_at) + 1)
    likely = {each.slot: each.prices for each in plan.estimates} | prices
    menu = sorted(price for slot in window for price in likely.get(slot, ()))
    values = need.after(outside, terms.late_stop_wh).values(terms)
    affordable = sum(value >= price for value, price in zip(values, menu, strict=False))

    under_way = max(session.metering.auction_wh, session.target(terms.slot_at(now)) or 0)
    slots_left = len(range(max(terms.slot_at(now), plan.fixed_through) + 1, window.stop))
    room = round(under_way / terms.unit_wh) + rate * slots_left
    units = min(affordable, room)
    wh = max(session.metering.auction_wh, units * terms.unit_wh)
    cost = sum(menu[: round(wh / terms.unit_wh)]) + _outside_cost(session, plan)

    must_units = -(-max(0, need.must_wh - outside - terms.late_stop_wh) // terms.unit_wh)
    uncertain = any(slot not in prices for slot in window)
    if units >= must_units:
        return Outlook(outside + wh, cost, uncertain=uncertain)
    if room < must_units:
        return Outlook(outside + wh, cost, Shortage.TIME, uncertain=uncertain)
    enough = terms.per_kwh(menu[must_units - 1]) if must_units <= len(menu) else None
    return Outlook(outside + wh, cost, Shortage.PRICE, enough, uncertain)


def _warned(session: Session, expected: Outlook, cause: Shortage | None) -> Outlook:
    slack = session.plan.terms.late_stop_wh if session.plan else 0
    lacking = session.need.must_wh - slack
    if session.metering.total_wh >= lacking or session.car.full:
        cause = None
    elif session.reason is Reason.LIMITED:
        cause = Shortage.LIMIT
    elif session.car.wakes_in_a_row > 1 or (
        session.trouble and session.car.amps and not session.watts
    ):
        cause = Shortage.CAR
    elif expected.wh >= lacking:
        cause = None
    else:
        cause = cause or Shortage.TIME
    return Outlook(expected.wh, expected.cost, cause, expected.enough_price, expected.uncertain)


def _outside_cost(session: Session, plan: Plan) -> int:
    terms, prices = plan.terms, prices_of(plan)
    _, outside = energy_by_slot(terms, session.metering)
    return sum(
        share(outside_price(terms, prices.get(s, ())), wh, terms.unit_wh)
        for s, wh in outside.items()
    )
