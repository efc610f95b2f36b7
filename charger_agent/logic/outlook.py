"""What a driver can expect of this stay, and an early warning, with its cause, if that is short."""

from dataclasses import dataclass, replace
from enum import StrEnum, auto

from msgspec import structs

from charger_agent.logic.causes import DEAD_METER, WITHHELD
from charger_agent.logic.command import PATIENCE_SECONDS
from charger_agent.logic.home import Home
from charger_agent.logic.legs import TOLERANCE, car_watts, limit_watts
from charger_agent.logic.pacing import FULL_SHARE
from charger_agent.logic.profile import DriverNeed
from charger_agent.logic.reporting import outside_draw
from charger_agent.logic.rollover import SLACK_WH
from charger_agent.logic.session import Reason, Session
from protocol.billing import bought_by_leg, outside_by_tier, outside_offers
from protocol.menu import Offer, after, cheapest, menu, sold
from protocol.messages import Metering, Plan
from protocol.money import share
from protocol.terms import Terms


class Shortage(StrEnum):
    PRICE = auto()
    FEEDER = auto()
    SHARE = auto()
    LIMIT = auto()
    CAR = auto()
    FAULT = auto()
    BOX = auto()
    METER = auto()
    CAP = auto()
    SLOW_CAR = auto()
    TIME = auto()


_LOST_TO = {Reason.FAULT: Shortage.FAULT, Reason.LIMITED: Shortage.LIMIT}


@dataclass(frozen=True)
class ChargeOutlook:
    wh: int
    """In the car by the leaving time, if prices stay as they are."""
    cost: int | None
    shortage: Shortage | None = None
    enough_price: int | None = None
    """Per kWh: the limit that would buy all of the must-have energy."""
    uncertain: bool = False
    """Some of the stay's prices are not known yet."""
    watts: int = 0
    """The power that it counts on."""


def prices_of(plan: Plan | None) -> dict[int, tuple[int, ...]]:
    """With estimates for those that are open."""
    return {each.slot: each.prices for each in (*plan.estimates, *plan.prices)} if plan else {}


def charge_now_price(session: Session | None, terms: Terms, now: float) -> int:
    """Per kWh, in this slot, at the car's power."""
    slot, update = terms.slot_at(now), session.update if session else None
    tiers = prices_of(session.plan if session else None).get(slot, ())
    offers = outside_offers(terms, slot, tiers, update.car_watts if update else 0, 1000)
    return _cost(terms, list(offers))


def outlook(
    session: Session, home: Home, terms: Terms | None, now: float, *, wallbox_answers: bool = True
) -> ChargeOutlook:
    """From the market's plan if it has answered. Otherwise the fallback is what counts."""
    need, metering, plan = session.need, session.metering, session.plan
    coming = outside.wh if (outside := outside_draw(session, home)) else 0
    if plan is None or not session.answered:
        watts, missing = car_watts(session, home), need.must_wh - metering.charged_wh
        wh = metering.charged_wh + max(coming, min(missing, _fits(watts, need, now)))
        billed_wh = wh - metering.own_wh
        cost = share(terms.standard_rate, billed_wh, 1000) if terms and not plan else None
        expected = ChargeOutlook(wh, cost, _slowness(session, home, need, now), watts=watts)
    else:
        # Energy outside the auction takes the place of energy that the plan would have brought.
        wanted = max(
            need.must_wh + need.extra_wh, session.overdue.until_wh if session.overdue else 0
        )
        taken = metering.latest.outside_wh + metering.own_wh + coming
        bought = max(metering.auction_wh, min(plan.promised_wh, wanted - taken))
        cost = share(plan.expected_cost, bought, max(1, plan.promised_wh))
        cost += _outside_cost(session, plan)
        cost += share(charge_now_price(session, plan.terms, now), coming, 1000)
        expected = replace(_quote(session, home, plan, need, now), wh=taken + bought, cost=cost)
        # The plan also knows the street, and what the stay's past prices still allow.
        cause = _slowness(session, home, need, now) or Shortage.PRICE
        expected = replace(expected, shortage=Shortage.FEEDER if plan.curtailed_wh else cause)
        expected = _within_time(session, home, expected, now)
        if plan.leave_at < need.leave_at:  # The rest of a long stay is bought later.
            expected = replace(expected, wh=max(expected.wh, need.must_wh), uncertain=True)
    if session.share is not None and without_market(session, now):
        expected = _within_share(session, expected, session.share.watts, now)
    return replace(expected, shortage=_shortage(session, expected, wallbox_answers))


def may_recover(session: Session, home: Home, now: float) -> bool:
    """Whether there is still time enough, if the house's load goes back to the usual."""
    usual = car_watts(structs.replace(session, held_watts=None), home)
    missing = session.need.must_wh - session.metering.charged_wh
    return _fits(usual, session.need, now) >= missing


def without_market(session: Session, now: float) -> bool:
    """An answer that is still on its way does not count as silence."""
    since, plan = session.unanswered_since, session.plan
    if since is not None and now >= since + PATIENCE_SECONDS:
        return True
    if plan is None:
        return now >= session.reported_at + PATIENCE_SECONDS
    return plan.fixed_through < plan.terms.slot_at(now)


def _within_time(
    session: Session, home: Home, expected: ChargeOutlook, now: float
) -> ChargeOutlook:
    """A wait can use up the time that a plan or charge now counted on."""
    most = session.metering.charged_wh + int(session.meter.unread_wh)
    most += _fits(car_watts(session, home), session.need, min(now, session.meter.looked_at))
    if most >= min(expected.wh, session.need.must_wh) - SLACK_WH:
        return expected
    cost = expected.cost and share(expected.cost, most, expected.wh)
    cause = Shortage.FEEDER if session.waited_for_street else expected.shortage
    return replace(expected, wh=most, cost=cost, shortage=cause)


def _within_share(
    session: Session, expected: ChargeOutlook, watts: int, now: float
) -> ChargeOutlook:
    most = session.metering.charged_wh + _fits(watts, session.need, now)
    if most >= expected.wh:
        return expected
    cost = expected.cost and share(expected.cost, most, expected.wh)
    return replace(expected, wh=most, cost=cost, shortage=Shortage.SHARE, watts=watts)


def quote(session: Session, home: Home, need: DriverNeed, now: float) -> ChargeOutlook | None:
    """What changing to `need` would get, at the last prices that were sent. It needs no link."""
    return None if session.plan is None else _quote(session, home, session.plan, need, now)


def _quote(session: Session, home: Home, plan: Plan, need: DriverNeed, now: float) -> ChargeOutlook:
    terms, done, prices = plan.terms, session.metering.charged_wh, prices_of(plan)
    watts, slots = _watts(session, home), terms.slots_between(int(now), need.leave_at)
    guessed = [slot for slot in slots if slot not in prices]
    for slot in guessed:
        prices[slot] = prices.get(slot - terms.slots_per_day) or prices.get(slot - 1, ())
    offers = menu(terms, int(now), need.leave_at, watts, prices)
    wh = sold(offers, after(need.demands(terms), done))
    past = bought_by_leg(terms, _ended(session.metering, now), prices)
    cost = _cost(terms, [*cheapest(offers, wh), *(each for _, leg in past for each in leg)])
    unpublished = plan.unpublished_from is not None and plan.unpublished_from < slots.stop
    shortage, enough = None, None
    if done + wh < need.must_wh - SLACK_WH:
        shortage = _slowness(session, home, need, now) or Shortage.PRICE
    if dearest := max(cheapest(offers, need.must_wh - done), default=None):
        enough = terms.per_kwh(dearest.price)
    cost += _outside_cost(session, plan)
    return ChargeOutlook(done + wh, cost, shortage, enough, bool(guessed) or unpublished, watts)


def _shortage(session: Session, expected: ChargeOutlook, wallbox_answers: bool) -> Shortage | None:
    """What holds the car back at this moment comes first."""
    lacking, car = session.need.must_wh - SLACK_WH, session.car
    if session.metering.charged_wh >= lacking or car.full:
        return None
    if session.reason is Reason.FAULT or not wallbox_answers:
        return Shortage.FAULT
    if session.reason is Reason.LIMITED:
        return Shortage.LIMIT
    if session.trouble in (DEAD_METER, WITHHELD):
        return Shortage.BOX if session.trouble == WITHHELD else Shortage.METER
    if car.wakes_in_a_row > 1 or (session.trouble and car.amps and not session.watts):
        return Shortage.CAR
    if expected.wh >= lacking:
        return None
    late = expected.shortage in (Shortage.TIME, None)
    if late and session.time_lost_to is not None:
        return _LOST_TO.get(session.time_lost_to, Shortage.CAR)
    return expected.shortage or Shortage.TIME


def _slowness(session: Session, home: Home, need: DriverNeed, now: float) -> Shortage | None:
    """Why the must-have energy does not fit into the time left, if it does not."""
    missing, watts = need.must_wh - session.metering.charged_wh, _watts(session, home)
    if _fits(watts, need, now) >= missing - SLACK_WH:
        return None
    if watts >= (1 - TOLERANCE) * home.wiring.watts(home.wiring.max_amps):
        return Shortage.TIME
    if session.plan and watts >= FULL_SHARE * session.plan.terms.cap_watts:
        return Shortage.CAP
    held = watts >= (1 - TOLERANCE) * limit_watts(session, home)
    return Shortage.LIMIT if held else Shortage.SLOW_CAR


def _watts(session: Session, home: Home) -> int:
    """With no plan, nothing goes through the auction, so its cap does not count."""
    watts = car_watts(session, home)
    return round(min(watts, session.plan.terms.cap_watts)) if session.plan else watts


def _fits(watts: int, need: DriverNeed, now: float) -> int:
    return int(watts * max(0, need.leave_at - now) / 3600)


def _ended(metering: Metering, now: float) -> Metering:
    return structs.replace(metering, left_at=max(int(now), metering.plugged_at))


def _outside_cost(session: Session, plan: Plan) -> int:
    pieces = outside_by_tier(plan.terms, session.metering, prices_of(plan))
    return _cost(plan.terms, [offer for offer, _ in pieces])


def _cost(terms: Terms, offers: list[Offer]) -> int:
    return share(sum(each.price * each.wh for each in offers), 1, terms.unit_wh)
