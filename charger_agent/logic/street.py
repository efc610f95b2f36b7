"""Fitting a command under a street's limit, and saying what the car would like instead.

The command keeps its reason while the car waits: it is the street that holds it back.
"""

import math
from dataclasses import replace

from charger_agent.logic import solar
from charger_agent.logic.command import Command, Moment
from charger_agent.logic.legs import car_watts
from charger_agent.logic.session import Reason, SureShare
from charger_agent.logic.sunshine import Sunshine
from charger_agent.logic.tenant import Access
from protocol.messages import Rank, Want

WAITING_REVIEW_SECONDS = 60
TRIAL_PATIENCE_SECONDS = 1800
"""For this long a trial waits for spare power. Then others give way: a deadline depends on it."""
LAST_CHANCE_SECONDS = 1200
UNLEASED_SECONDS = 2
"""How long a car under a cloud waits for a lease. The meter and the car need the rest of ten."""


def watts_per_amp(at: Moment) -> int:
    return at.most_watts_per_amp(at.session.appetite)


def sure_share(at: Moment, access: Access) -> SureShare:
    step, wiring = watts_per_amp(at), at.home.wiring
    amps = min(access.share.watts // step, wiring.max_amps)
    watts = min(amps * step, car_watts(at.session, at.home)) if amps >= wiring.min_amps else 0
    return SureShare(int(watts * access.share.duty), access.share.round_seconds)


def fit(at: Moment, command: Command, access: Access) -> Command:
    session = at.session
    if not command.amps:
        session.held_by_street, session.turn_at = False, None
        session.appetite.forget_offer()
        return command
    if (seen := session.sunshine) and command.reason is Reason.SOLAR:
        return _fit_solar(at, command, access, seen)
    want, own_w = _want(at, command), 0
    if seen and (access.watts >= want.least_amps * want.watts_per_amp or solar.is_up(at, seen)):
        own_w = int(seen.steady_w)
    amps = min((access.watts + own_w) // want.watts_per_amp, want.most_amps)
    if not access.street_full and access.watts != access.share.watts:
        amps = min(amps, want.amps)
    if amps < want.least_amps:
        amps = 0
        session.appetite.forget_offer()
    on_trial = command.reason is Reason.TRIAL
    if on_trial and not amps:
        session.car.put_off_trial()
    session.held_by_street = amps < want.amps and want.rank is not Rank.SPARE and not on_trial
    session.waited_for_street |= session.held_by_street and access.street_full
    session.turn_at = int(access.turn_at) if access.turn_at and not amps else None

    seconds = command.review_at - at.now
    if amps > command.amps:
        seconds = max(1, seconds * command.amps / amps)
    elif not amps:
        seconds = WAITING_REVIEW_SECONDS
    # Waiting for the street is no refusal, so it ends no leg.
    owed = math.inf if session.appetite.refusals else amps * at.watts_per_amp
    return replace(
        command,
        amps=amps,
        review_at=min(at.now + seconds, session.appetite.next_review(at.now)),
        owed_watts=min(command.owed_watts, owed),
        watts=max(0, amps * want.watts_per_amp - own_w),
        want=want,
    )


def _fit_solar(at: Moment, command: Command, access: Access, seen: Sunshine) -> Command:
    """Own power needs no lease. What a cloud leaves to the grid does."""
    at.session.held_by_street, at.session.turn_at = False, None
    if seen.cloudy_since is None:
        return command
    step, amps = watts_per_amp(at), command.amps
    unbroken = not at.session.car.may_pause(at.home.car)
    want = Want(
        rank=Rank.PLAN if unbroken else Rank.SPARE,
        watts_per_amp=step,
        least_amps=amps,
        amps=amps,
        most_amps=amps,
        urgency_percent=0,
        wh=amps * step * solar.CLOUD_SECONDS // 3600,
        unbroken=unbroken,
    )
    watts, until = max(0, amps * step - int(seen.steady_w)), seen.cloudy_since + UNLEASED_SECONDS
    if access.watts >= watts:
        return replace(command, watts=watts, want=want)
    if at.now < until:
        return replace(command, review_at=min(command.review_at, until), watts=watts, want=want)
    return Command(0, Reason.SOLAR, at.now + 1)


def _want(at: Moment, command: Command) -> Want:
    session, appetite, step = at.session, at.session.appetite, watts_per_amp(at)
    least, rank = at.home.wiring.min_amps, Rank.PLAN
    most = min(at.most_amps, at.top_amps) if command.reason is Reason.PLAN else command.amps
    if appetite.content_watts:  # With an amp to spare, to see whether it would take more.
        most = min(most, max(least, int(appetite.content_watts / step + 0.25) + 1))
    if command.reason is Reason.CHARGE_NOW:
        rank = Rank.NOW
    elif command.reason is Reason.TRIAL and at.now < session.reported_at + TRIAL_PATIENCE_SECONDS:
        rank, least = Rank.SPARE, most
    if appetite.refusals:
        rank, most = Rank.SPARE if at.now < appetite.retry_at else rank, least
    urgency, wh = 1.0, at.session.need.must_wh - at.total_wh
    if command.reason is Reason.PLAN:
        urgency = command.owed_watts / max(1, car_watts(session, at.home))
        wh = command.until_wh - at.auction_wh
    elif session.charge_now:
        wh = session.charge_now.until_wh - at.total_wh
    return Want(
        rank=rank,
        watts_per_amp=step,
        least_amps=least,
        amps=min(command.amps, most),
        most_amps=most,
        urgency_percent=min(100, round(100 * urgency)),
        wh=max(0, wh),
        unbroken=not session.car.may_pause(at.home.car) and not appetite.refusals,
        last_chance=rank is Rank.PLAN and _spare_seconds(at, command) <= LAST_CHANCE_SECONDS,
    )


def _spare_seconds(at: Moment, command: Command) -> float:
    """How long it could wait, and still get all that is to come at full power."""
    session = at.session
    leave_at, wh = session.need.leave_at, session.need.must_wh - at.total_wh
    if session.plan and command.reason is Reason.PLAN:
        wh = session.plan.promised_wh - at.auction_wh
    if at.now >= leave_at:
        return math.inf
    return leave_at - at.now - 3600 * wh / max(1, car_watts(session, at.home))
