"""What the first page shows beyond the session itself: the timeline and the two-tap changes."""

import math
from datetime import tzinfo
from urllib.parse import urlencode

from msgspec.structs import replace

from charger_agent.logic.home import Home
from charger_agent.logic.legs import car_watts
from charger_agent.logic.outlook import ChargeOutlook, Shortage, prices_of
from charger_agent.logic.pacing import TRIAL_WH
from charger_agent.logic.profile import Preferences
from charger_agent.logic.session import ChargeNow, Session
from charger_agent.logic.whole_stay import stay_need
from charger_agent.web.forms import need_fields
from charger_agent.wording import limit_that_buys
from protocol.billing import energy_by_slot
from protocol.messages import Plan
from protocol.money import MILLION, show
from service.language import _, mark
from service.local_format import digits
from service.local_time import show_time
from service.web.charts import Column, SlotChart, slot_chart

_KINDS = {
    "unknown": mark("unknown"),
    "idle": mark("idle"),
    "charged": mark("charged"),
    "planned": mark("planned"),
}


def timeline(session: Session, expected: ChargeOutlook, home: Home, now: float) -> SlotChart | None:
    if (plan := session.plan) is None:
        return None
    terms, prices, current = plan.terms, prices_of(plan), plan.terms.slot_at(now)
    auction, outside = energy_by_slot(terms, session.metering)
    columns, planned = [], _planned_slots(session, plan, expected, home, now)
    first = min([current, *prices])
    last = max(plan.last_slot, min(current, first + terms.longest_stay_slots))
    for slot in range(first, last + 1):
        price = terms.per_kwh(prices[slot][0]) if prices.get(slot) else None
        guessed = price is None or slot >= max(plan.unpublished_from or math.inf, current + 1)
        kind = "unknown" if guessed else "idle"
        if auction[slot] + outside[slot] > TRIAL_WH or (slot == current and session.car.amps):
            kind = "charged"
        elif slot in planned:
            kind = "planned"
        label = show_time(terms.start_of(slot), home.zone, "%H:%M")
        shown = _("no price yet") if guessed else digits(show(price or 0, terms.currency, 1))
        title = f"{label}: {shown}, {_(_KINDS[kind])}"
        columns.append(Column(label, (price or 0) / MILLION, kind, title, now=slot == current))
    return slot_chart(columns, 330, 120, least=4) if columns else None


def _planned_slots(
    session: Session, plan: Plan, expected: ChargeOutlook, home: Home, now: float
) -> set[int]:
    terms, metering, current = plan.terms, session.metering, plan.terms.slot_at(now)
    slots: set[int] = set()
    reached, wanted = metering.auction_wh, math.inf
    if wish := session.charge_now:
        slots.update(range(current, terms.slot_at(_charged_at(session, wish, home, now)) + 1))
        wanted = reached + expected.wh - wish.until_wh  # The plan has not been made again yet.
    for target in filter(None, (session.target(each.slot) for each in plan.targets)):
        if target.slot >= current and min(target.wh, wanted) > reached + terms.late_stop_wh:
            slots.add(target.slot)
            reached = target.wh
    return slots


def _charged_at(session: Session, wish: ChargeNow, home: Home, now: float) -> int:
    return int(
        now + 3600 * (wish.until_wh - session.metering.charged_wh) / car_watts(session, home)
    )


def done_by(session: Session, expected: ChargeOutlook, home: Home, now: float) -> int | None:
    """When all that is expected will be in, if that is known."""
    plan = session.plan
    if session.held_by_street or expected.shortage is Shortage.SHARE:
        return None
    if wish := session.charge_now:
        return _charged_at(session, wish, home, now) if expected.wh <= wish.until_wh else None
    if plan is None or not session.answered:
        return None
    enough = (
        t.slot for t in plan.targets if t.wh >= plan.promised_wh > session.metering.auction_wh
    )
    ends = (min(plan.terms.start_of(slot + 1), plan.leave_at) for slot in enough)
    return next((end for end in ends if end > now), None)


def shortcuts(
    session: Session, expected: ChargeOutlook, preferences: Preferences, zone: tzinfo, now: float
) -> dict[str, str]:
    """Each label with the query that opens its quote."""
    need = stay_need(session)
    more_wh = 6000 if preferences.unit == "kWh" else round(50_000 / preferences.distance_per_kwh)
    changes = {
        _("1 hour earlier"): replace(need, leave_at=need.leave_at - 3600),
        _("1 hour later"): replace(need, leave_at=need.leave_at + 3600),
        f"+{preferences.shown(more_wh):.0f} {_(preferences.unit)}": replace(
            need, must_wh=need.must_wh + more_wh, percent=None
        ),
    }
    if expected.shortage is Shortage.PRICE and expected.enough_price is not None and session.plan:
        limit = limit_that_buys(expected.enough_price, session.plan.terms.currency)
        changes = {
            _("Raise my limit"): replace(need, must_price=max(limit, need.must_price))
        } | changes
    return {
        label: urlencode(need_fields(changed, preferences, zone))
        for label, changed in changes.items()
        if changed.leave_at > now
    }
