"""From plug events to sessions: when one opens, goes on, and ends."""

import math
from collections.abc import Callable

from msgspec.structs import replace

from charger_agent.logic import legs, rollover
from charger_agent.logic.appetite import Appetite
from charger_agent.logic.battery import Battery
from charger_agent.logic.booking import record
from charger_agent.logic.car import CarWatch
from charger_agent.logic.home import Home
from charger_agent.logic.meter import FASTEST_WATTS, UNTIMED_WH, MeterGuard, MeterMark
from charger_agent.logic.plug import Plug
from charger_agent.logic.profile import DriverNeed
from charger_agent.logic.rollover import Remainder
from charger_agent.logic.session import Phase, Reason, Session, Unseen
from charger_agent.logic.steering import power_of
from hw.interfaces import MeterReading, Pilot
from protocol.messages import Metering
from protocol.terms import Terms

REPLUG_SECONDS = 300
"""A car that is back within this time has not left."""
LAST_READING_SECONDS = 120
"""How long a session whose car has left waits for a meter that is not answering."""
BLIND_SECONDS = 120
"""A wallbox that is silent for longer has hidden the car."""
UNSEEN_WH = 20
"""Less than this between sessions is the wallbox's own use."""


class Stays:
    def __init__(
        self,
        home: Home,
        session: Session | None,
        next_need: Callable[[float], DriverNeed],
        new_id: Callable[[], str],
        changed: Callable[[Session, float], None],
    ) -> None:
        self.session = session
        """The one that has not ended."""
        self.blind = False
        """The wallbox did not answer at the last look."""
        self.up_at = math.inf
        self._home, self._next_need, self._new_id, self._changed = home, next_need, new_id, changed
        self._plug = Plug(home.debounce_seconds, bool(session and session.phase is Phase.PLUGGED))
        self._previous: Session | None = None
        self._last_seen: MeterMark | None = None
        self._awaited: MeterMark | None = None
        """The counter of a session that ended before the meter had caught up."""
        self._down_since: float | None = None
        self._restarted = False

    def resume(self, latest: Session | None, mark: MeterMark | None) -> None:
        """After a start. Whatever happened since `latest` was stored, nobody saw it."""
        if self.session is not None:
            self.session.meter.restarted = self._restarted = True
            self._down_since = self.session.meter.looked_at
        elif latest is not None:
            self._previous = latest
            if latest.meter.anchored:
                raw_wh = latest.metering.latest.meter_wh - latest.meter.offset_wh
                self._last_seen = MeterMark(latest.updated_at, raw_wh)
        else:
            self._last_seen = mark

    def change_car(self, home: Home) -> None:
        self._home, self._previous = home, None

    def forget_times(self) -> None:
        """The clock has been set, or nobody has looked for long."""
        self._plug = Plug(self._home.debounce_seconds, self._plug.plugged_in)

    def next_review(self, now: float, terms: Terms | None) -> float:
        times = [self._plug.settles_at or math.inf]
        if (session := self.session) and session.phase is Phase.UNPLUGGED:
            times += [_last_reading_due(session), session.unplugged_at + REPLUG_SECONDS]
        elif session:
            times += [session.need.leave_at, rollover.ends_at(session, terms)]
        return min((each for each in times if each > now), default=math.inf)

    def follow(self, now: float, state: Pilot, meter: MeterReading, terms: Terms | None) -> None:
        self.up_at = min(now, self.up_at)
        if self._awaited is not None:
            self._take_late_reading(self._awaited, meter)
        if self._last_seen is not None and meter.energy_wh is not None:
            self._open_for_unseen_energy(now, self._last_seen, meter.energy_wh, state)
        if self.session is not None:
            self._record(self.session, now, state, meter, terms)
        if self.blind and not self._plug.plugged_in and now > self._glimpsed_until:
            self.forget_times()  # A car that was glimpsed before the silence may not be this one.
        self.blind = self._restarted = False
        changed_at = self._plug.observe(now, state) or int(now)
        if self.session is not None:
            self._go_on(self.session, now, changed_at, meter)
        if self.session is None and self._plug.plugged_in:
            self._arrive(now, changed_at, meter.energy_wh)
        elif (session := self.session) and session.phase is Phase.PLUGGED and state.plugged_in:
            rollover.note_shortfall(session, now)
            whole_slots = session.metering.legs is None
            if now >= rollover.ends_at(session, terms) and (whole_slots or not session.charge_now):
                self._roll_over(session, now)

    @property
    def _glimpsed_until(self) -> float:
        return (self._plug.settles_at or math.inf) + BLIND_SECONDS

    def _record(
        self, session: Session, now: float, state: Pilot, meter: MeterReading, terms: Terms | None
    ) -> None:
        since, before = session.meter.looked_at, session.metering.auction_wh
        lost = self._restarted or (self.blind and now > since + BLIND_SECONDS)
        if lost:
            paused = not (session.car.amps or session.meter.unread_wh)
            unseen = session.unseen or Unseen(since, 0 if paused else session.watts, session.reason)
            session.unseen = replace(unseen, until=now)
        power = power_of(session, self._home, state, meter)
        record(session, self._home, terms, now, meter, power)
        if lost:
            booked = None if session.unseen else session.metering.auction_wh - before
            legs.lose_sight(session, since, session.watts, booked)
        else:
            legs.count_missed(session, since, now, max(session.watts, power[0]))

    def _go_on(self, session: Session, now: float, changed_at: int, meter: MeterReading) -> None:
        plugged_in = self._plug.plugged_in
        if session.phase is Phase.PLUGGED and not plugged_in:
            session.become(Phase.UNPLUGGED)
            legs.end(session, changed_at)
            session.unplugged_at, session.reason, session.watts = changed_at, Reason.NO_CAR, 0
            session.owed_watts, session.appetite = 0, Appetite()
            session.held_by_street, session.turn_at = False, None
            session.car.offer(now, 0)
            self._changed(session, now)
        if session.phase is not Phase.UNPLUGGED:
            return
        away = (changed_at if plugged_in else now) - session.unplugged_at
        if plugged_in and away <= REPLUG_SECONDS:
            session.become(Phase.PLUGGED)
            session.stalled_since, session.car.full = None, False
            self._changed(session, now)
            return
        behind = meter.energy_wh is None or session.meter.is_behind(meter.taken_at)
        if behind and not plugged_in and now < _last_reading_due(session):
            return
        # With nothing to come the bill need not wait. If the car is back, this is remembered.
        if plugged_in or away >= REPLUG_SECONDS or not _has_energy_to_come(session, now):
            self._close(session, session.unplugged_at, now)
            if behind and session.meter.raw_wh is not None:
                self._awaited = MeterMark(session.unplugged_at, session.meter.raw_wh)

    def _take_late_reading(self, mark: MeterMark, meter: MeterReading) -> None:
        """Energy that is told of after its session has ended gets a session of its own."""
        if meter.energy_wh is not None and meter.energy_wh >= mark.meter_wh + UNSEEN_WH:
            in_time = meter.taken_at is not None and meter.taken_at <= mark.at + BLIND_SECONDS
            self._last_seen, self._awaited = mark if in_time else None, None

    def _arrive(self, now: float, plugged_at: int, meter_wh: int | None) -> None:
        previous, rest = self._previous, Remainder(self._next_need(now))
        if previous and 0 <= plugged_at - (previous.metering.left_at or 0) <= REPLUG_SECONDS:
            previous.car.full = False
            rest = rollover.remainder(previous, rest.need, now)
        session = self._open(plugged_at, now, meter_wh, rest)
        session.welcome_until = now + self._home.car.welcome_seconds

    def _roll_over(self, session: Session, now: float) -> None:
        rest, wish = Remainder(self._next_need(now)), session.charge_now
        # If the leaving time passed while we were down, this may be another car, or a used one.
        if not (self._down_since or math.inf) < session.need.leave_at < self.up_at:
            rest = rollover.remainder(session, rest.need, now)
        self._close(session, int(now), now)
        opened = self._open(int(now), now, session.metering.latest.meter_wh, rest)
        opened.meter = replace(session.meter, dropped_wh=0)
        opened.car = replace(session.car, wakes=0, trials=0)
        opened.appetite, opened.senses = replace(session.appetite), replace(session.senses)
        if wish is not None:
            left_wh = wish.until_wh - session.metering.charged_wh
            opened.charge_now = replace(wish, until_wh=left_wh)

    def _open_for_unseen_energy(
        self, now: float, last: MeterMark, meter_wh: int, state: Pilot
    ) -> None:
        """A car came while the agent was down, and may have gone again."""
        self._last_seen, wh = None, meter_wh - last.meter_wh
        most_wh = UNTIMED_WH + FASTEST_WATTS * max(0, now - last.at) / 3600
        least_wh = 1 if state in (Pilot.C, Pilot.D) else UNSEEN_WH
        if self.session is None and least_wh <= wh <= most_wh:
            # There is no telling when, so it is taken to have been as late as it can be.
            watts = self._home.wiring.watts(self._home.failsafe_amps or self._home.wiring.max_amps)
            latest = now - 3600 * wh / self._home.wiring.watts(self._home.wiring.max_amps)
            since = int(max(0, min(last.at, latest), now - 3600 * wh / watts))
            session = self._open(since, now, last.meter_wh, Remainder(self._next_need(now)))
            session.meter.looked_at, session.meter.restarted = last.at, True
            session.unseen = Unseen(since, 0, Reason.NO_CAR, until=now)
            self._plug.plugged_in = True

    def _open(self, plugged_at: int, now: float, meter_wh: int | None, rest: Remainder) -> Session:
        self.session = session = Session(
            id=self._new_id(),
            need=rest.need,
            overdue=rest.overdue,
            earlier_wh=rest.earlier_wh,
            battery=rest.battery or Battery(),
            metering=Metering(plugged_at=plugged_at, start_wh=meter_wh or 0, legs=()),
            meter=MeterGuard(now, anchored=meter_wh is not None),
            car=CarWatch(obeyed_at=now),
            reported_at=int(now),
        )
        self._down_since = self._previous = self._awaited = None
        self._changed(session, now)
        return session

    def _close(self, session: Session, left_at: int, now: float) -> None:
        legs.end(session, left_at)
        left_at = max(left_at, session.metering.plugged_at)
        session.become(Phase.ENDED)
        session.metering = replace(session.metering, left_at=left_at)
        session.reason, session.charge_now, session.watts = Reason.NO_CAR, None, 0
        self.session, self._previous = None, session
        self._changed(session, now)


def _last_reading_due(session: Session) -> float:
    """The wait begins again with each reading of a queue, and after each outage."""
    back_at = session.unseen.until if session.unseen else 0
    return max(session.unplugged_at, session.meter.moved_at, back_at) + LAST_READING_SECONDS


def _has_energy_to_come(session: Session, now: float) -> bool:
    plan, metering = session.plan, session.metering
    if session.charge_now or now >= session.need.leave_at:
        return session.charge_now is not None
    if plan is None or not session.answered:
        return session.need.must_wh > metering.charged_wh + rollover.SLACK_WH
    return plan.promised_wh > metering.auction_wh + rollover.SLACK_WH and not session.car.full
