"""What the market is told: the report that follows from the need, and the updates that carry it."""

import math
from itertools import zip_longest

from msgspec.structs import replace

from charger_agent.logic.home import Home
from charger_agent.logic.legs import car_watts
from charger_agent.logic.session import RUNNING_LATE_SECONDS, Phase, Reason, Session
from hw.interfaces import IDLE_WATTS
from protocol.messages import AgentReport, Demand, Draw, Update
from protocol.money import LARGEST
from protocol.terms import CATCH_UP_SECONDS, Terms

UPDATE_SECONDS = 300
"""How often readings go out while energy flows."""
FLIP_SECONDS = 10
"""The least time between updates that say no more than that the car has started or stopped."""
STALLED_SECONDS = 600
"""After this long a car that takes nothing stops bidding its neighbours' prices up."""
POWER_STEP = 0.03
"""The market hears of a change in the car's power from this share on."""
OWN_SECONDS = 1800
"""While own energy flows, the report is lowered this often."""


def revise(session: Session, home: Home, terms: Terms | None, now: float) -> None:
    """Make a new report, if the last no longer says what is wanted."""
    need, overdue, old = session.need, session.overdue, session.report
    late = now >= need.leave_at
    if terms is None or session.ended or (late and overdue is None and not (old and old.overdue)):
        return
    if own_wh := _own_to_report(session, terms, now):
        need = need.after(own_wh, terms.late_stop_wh)
    rate = max(1, min(terms.rate, round(home.most_watts / terms.tier_watts)))
    report = AgentReport(
        revision=old.revision if old else 0,
        leave_at=need.leave_at + RUNNING_LATE_SECONDS if late else need.leave_at,
        values=_values(session, terms, now),
        rate=old.rate if old else rate,
        demands=() if late else need.demands(terms),
        overdue=Demand(max(0, overdue.until_wh - own_wh), terms.bounded_per_unit(overdue.price))
        if overdue
        else None,
    )
    if report != old and now < report.leave_at:
        session.report = replace(report, revision=old.revision + 1 if old else 0)
        pairs = zip_longest(session.best_values, _offered(report, terms), fillvalue=-LARGEST)
        session.best_values, session.reported_at = tuple(map(max, pairs)), int(now)


def _own_to_report(session: Session, terms: Terms, now: float) -> int:
    """A new report ends a leg, so own energy comes off it in large steps, and not in mid-charge."""
    if (seen := session.sunshine) is None:
        return 0
    own_wh, sunny = session.metering.own_wh, session.reason is Reason.SOLAR
    due = now >= session.reported_at + OWN_SECONDS if sunny else not session.car.amps
    if due and own_wh > seen.reported_wh + terms.late_stop_wh:
        seen.reported_wh = own_wh
    return seen.reported_wh


def _values(session: Session, terms: Terms, now: float) -> tuple[int, ...]:
    """The need, less what came in outside the auction, once that has ended."""
    metering = session.metering
    own_wh = session.reported_own_wh
    if session.reason is Reason.SOLAR:  # What clouds have cost comes off once the sun has gone.
        need = session.need.after(own_wh, terms.late_stop_wh) if own_wh else session.need
        if session.report is None or session.report.demands != need.demands(terms):
            return need.after(metering.latest.outside_wh, terms.late_stop_wh).values(terms)
    if session.report and (session.charge_now or session.reason.outside_auction):
        return session.report.values
    taken_wh = metering.latest.outside_wh + own_wh
    values = session.need.after(taken_wh, terms.late_stop_wh).values(terms)
    if now >= (session.stalled_since or math.inf) + STALLED_SECONDS:
        return values[: -(-metering.auction_wh // terms.unit_wh)]
    return values


def _offered(report: AgentReport, terms: Terms) -> list[int]:
    """For each unit, whether it is due or overdue."""
    due = report.overdue
    overdue = [due.value] * -(-due.wh // terms.unit_wh) if due else []
    return list(map(max, zip_longest(report.values, overdue, fillvalue=-LARGEST)))


def must_report(session: Session, home: Home, now: float, reason_before: Reason) -> bool:
    told, metering = session.update, session.metering
    if told is None or told.report != session.report or told.metering.legs != metering.legs:
        return True
    changed = reason_before is not session.reason
    drawing = _grid_watts(session) > IDLE_WATTS
    return (
        (told.metering != metering and (changed or now >= session.updated_at + UPDATE_SECONDS))
        or ((told.watts > IDLE_WATTS) != drawing and now >= session.updated_at + FLIP_SECONDS)
        or reason_before.outside_auction != session.reason.outside_auction
        or told.stalled != _stalled(session)
        or abs(told.car_watts - car_watts(session, home)) > POWER_STEP * told.car_watts
        or now >= _missed_target_due(session, now)
    )


def next_review(session: Session, now: float) -> float:
    """When a report would fall due, if nothing changed."""
    told, times = session.update, [_missed_target_due(session, now)]
    if told and (told.watts > IDLE_WATTS) != (_grid_watts(session) > IDLE_WATTS):
        times.append(session.updated_at + FLIP_SECONDS)
    if session.stalled_since is not None:
        times.append(session.stalled_since + STALLED_SECONDS)
    return min((each for each in times if each > now), default=math.inf)


def _missed_target_due(session: Session, now: float) -> float:
    """When to say that a target was missed, as the market takes a silent charger to have obeyed."""
    plan, told = session.plan, session.update
    if plan and told and (target := session.past_target(plan.terms.slot_at(now))):
        due = plan.terms.start_of(target.slot + 1) + CATCH_UP_SECONDS
        taken_wh = session.metering.auction_wh + session.meter.unread_wh
        if target.wh > taken_wh + plan.terms.late_stop_wh and told.at < due:
            return due
    return math.inf


def make_update(session: Session, home: Home, store: str, now: float) -> None:
    session.update = Update(
        session=session.id,
        seq=session.update.seq + 1 if session.update else 0,
        metering=session.metering,
        report=session.report,
        outside=outside_draw(session, home),
        store=store,
        watts=_grid_watts(session),
        at=int(min(now, session.meter.looked_at)),
        car_watts=car_watts(session, home),
        stalled=_stalled(session),
        unread_wh=0 if session.reason is Reason.SOLAR else int(session.meter.unread_wh),
    )
    session.updated_at = int(now)
    session.unanswered_since = session.unanswered_since or int(now)


def _grid_watts(session: Session) -> int:
    """A passing cloud is not worth a report."""
    if (seen := session.sunshine) is None:
        return session.watts
    return 0 if session.reason is Reason.SOLAR else max(0, round(session.watts - seen.own_w))


def _stalled(session: Session) -> bool:
    away = session.phase is Phase.UNPLUGGED or session.reason is Reason.FAULT
    return away or session.stalled_since is not None or session.appetite.refusals > 0


def outside_draw(session: Session, home: Home) -> Draw | None:
    """What is still to come outside the auction, of the charge that is under way."""
    if not session.reason.outside_auction or session.reason in (Reason.WELCOME, Reason.SOLAR):
        return None
    until_wh = (
        session.last_start_wh if session.reason is Reason.LAST_START else session.need.must_wh
    )
    until_wh = session.charge_now.until_wh if session.charge_now else until_wh
    return Draw(max(0, until_wh - session.metering.charged_wh), max(1, car_watts(session, home)))
