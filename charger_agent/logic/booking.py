"""Booking what the meter shows: to a slot, and to the auction or to a cause outside it."""

from msgspec.structs import replace

from charger_agent.logic.home import Home
from charger_agent.logic.meter import FRESH_SECONDS
from charger_agent.logic.session import SHORTEST_SLOT_SECONDS, Session, Unseen
from hw.interfaces import MeterReading
from protocol.billing import FAILSAFE, UNCOMMANDED
from protocol.messages import MAX_ITEMS, Reading, Spell
from protocol.terms import Terms

LAST_COMMAND_SECONDS = 360
"""The store lags by up to five minutes, and a wallbox's watchdog takes another."""


def record(
    session: Session,
    home: Home,
    terms: Terms | None,
    now: float,
    meter: MeterReading,
    power: tuple[float, float],
) -> None:
    """Book the energy that flowed since the last look at the meter, one reading to a slot."""
    guard, raw_wh = session.meter, meter.energy_wh
    taken = now if meter.taken_at is None else min(now, meter.taken_at)
    since = min(taken, guard.looked_at)
    if seen := session.sunshine:
        if session.unseen is None:
            seen.flow(max(0, now - guard.looked_at), max(session.watts, power[0]))
        else:
            seen.lose_sight()
    if not guard.anchored and raw_wh is not None:
        _anchor(session, raw_wh)
    meter_wh = guard.believe(now, raw_wh, session.metering.latest.meter_wh, *power, now - taken)
    if meter_wh is None:
        return
    if guard.offset_wh and not session.metering.charged_wh:
        # Nothing has been booked, so the bill can still show the meter's own numbers.
        meter_wh -= guard.offset_wh
        _anchor(session, session.metering.start_wh - guard.offset_wh)
    wh, unseen, session.unseen = meter_wh - session.metering.latest.meter_wh, session.unseen, None
    length = terms.slot_seconds if terms else SHORTEST_SLOT_SECONDS
    if unseen is not None:
        until = max(taken, min(now, unseen.since + 1))
        _book_unseen(session, home, length, until, wh, unseen, power[0] if meter.power_w else 0)
        if taken < unseen.until - FRESH_SECONDS:  # The box is working through a queue.
            booked_wh = unseen.booked_wh + wh
            session.unseen = replace(unseen, since=max(taken, unseen.since), booked_wh=booked_wh)
    elif wh:
        boundary = int(taken // length * length)
        at = boundary if since < boundary else max(int(taken), boundary + 1)
        at = max(at, min(int(now), session.metering.plugged_at + 1))
        cause = session.reason if session.reason.outside_auction else None
        if not session.car.amps:
            cause = cause or session.late_cause
            session.late_cause = session.late_cause if guard.is_behind(meter.taken_at) else None
        if seen and (own_wh := seen.own_part(wh)):
            _book_own(session, own_wh)
            wh -= own_wh
        if wh:
            _book(session, length, at, wh, cause, max(session.watts, round(power[0])))


def _book_own(session: Session, wh: int) -> None:
    """The counter that is billed stands still for it."""
    session.meter.offset_wh -= wh
    session.metering = replace(session.metering, solar_wh=session.metering.own_wh + wh)


def _book_unseen(
    session: Session, home: Home, length: int, now: float, wh: int, unseen: Unseen, found: float
) -> None:
    """The last command is taken to have held for a few minutes, and the failsafe from then on.

    A waiting car's session is seldom stored, so it may have waited on long after `unseen.since`.
    If it is `found` drawing so many watts, its energy is dated back from now instead.
    """
    commanded = min(wh, max(0, unseen.watts * LAST_COMMAND_SECONDS // 3600 - unseen.booked_wh))
    cause = unseen.reason if unseen.reason.outside_auction else None
    start = _spread(session, length, (unseen.since, now), commanded, cause, unseen.watts)
    slowest = home.failsafe_amps * (session.car.watts_per_amp or home.wiring.watts(1))
    if found and not unseen.watts:
        slowest, start = found, max(start, now - 3600 * wh / found)
    watts = max(slowest or unseen.watts, 3600 * (wh - commanded) / max(1, now - start))
    _spread(session, length, (start, now), wh - commanded, FAILSAFE, min(watts, home.most_watts))


def _spread(
    session: Session,
    length: int,
    span: tuple[float, float],
    wh: int,
    cause: str | None,
    watts: float,
) -> float:
    """Book `wh` as flowing at `watts` from the start of `span`. Return when that ends."""
    at, end = min(span), span[1]
    while wh:
        until = min(end, (at // length + 1) * length, at + 3600 * wh / max(1, watts))
        part = wh if until >= end else min(wh, max(1, round(watts * (until - at) / 3600)))
        _book(session, length, min(int(end), -int(-until)), part, cause, round(watts))
        at, wh = until, wh - part
    return at


def _book(session: Session, length: int, at: int, wh: int, cause: str | None, watts: int) -> None:
    """With no `cause`, it is in the auction as far as it was commanded, a late stop included."""
    metering, plan, auction = session.metering, session.plan, 0
    last, readings, spells = metering.latest, metering.readings, metering.spells
    at = max(at, last.at)
    if cause is None and plan is not None and session.allowed_wh:
        auction = min(
            wh, max(0, session.allowed_wh + plan.terms.late_stop_wh - metering.auction_wh)
        )
        if auction and (plan.terms.slot_up_to(at) > plan.fixed_through or not session.answered):
            session.ran_ahead_of_prices = True
    if auction < wh:
        spells = _with_spell(spells, Spell(str(cause or UNCOMMANDED), watts, last.outside_wh))
    if (last.at - 1) // length == (at - 1) // length or len(readings) == MAX_ITEMS:
        readings = readings[:-1]
    reading = Reading(at, last.meter_wh + wh, last.outside_wh + wh - auction)
    session.metering = replace(metering, readings=(*readings, reading), spells=spells)


def _with_spell(spells: tuple[Spell, ...], new: Spell) -> tuple[Spell, ...]:
    if not spells or (spells[-1].cause != new.cause and len(spells) < MAX_ITEMS):
        return (*spells, new)
    return (*spells[:-1], replace(spells[-1], watts=max(spells[-1].watts, new.watts)))


def _anchor(session: Session, start_wh: int) -> None:
    session.metering = replace(session.metering, start_wh=start_wh, readings=())
    session.meter.anchored, session.meter.offset_wh = True, 0
