"""The agent's logic as the shell sees it: looks, messages and requests in; commands out.

The shell stores `take_changes()` before it sends anything or switches the wallbox.
"""

import dataclasses
import math
import secrets
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from msgspec.structs import replace

from charger_agent.logic import aim, answers, legs, reporting
from charger_agent.logic.battery import Battery, Charge, Gauges
from charger_agent.logic.clock_repair import move_in_time
from charger_agent.logic.command import Command
from charger_agent.logic.dividends import Dividends
from charger_agent.logic.headroom import Headroom
from charger_agent.logic.home import Home
from charger_agent.logic.meter import NOTABLE_WH, MeterMark
from charger_agent.logic.profile import DriverNeed, Preferences, next_need
from charger_agent.logic.requests import ChangeNeed, PickCar, Request, SetPreferences, StartCharging
from charger_agent.logic.session import SHORTEST_SLOT_SECONDS, ChargeNow, Phase, Reason, Session
from charger_agent.logic.stays import Stays
from charger_agent.logic.steering import sense, steer
from charger_agent.logic.sunshine import Sun
from charger_agent.logic.tenant import Access
from charger_agent.logic.whole_stay import wh_since_plug_in
from hw.interfaces import MeterReading, Pilot
from protocol.messages import Ack, Bill, Correction, Plan, Receipt, Verdict, Welcome
from protocol.share import Allotment
from protocol.terms import Terms

LONGEST_CHARGE_NOW_SECONDS = 12 * 3600


@dataclass
class AgentChanges:
    sessions: dict[str, Session] = field(default_factory=dict)
    terms: Terms | None = None
    preferences: Preferences | None = None
    mark: MeterMark | None = None
    allotment: Allotment | None = None
    dividends: Dividends | None = None
    corrections: set[Correction] = field(default_factory=set)
    replies: list[Ack | Verdict] = field(default_factory=list)


class Agent:
    dividends = Dividends()

    def __init__(
        self,
        home: Home,
        terms: Terms | None = None,
        sessions: Iterable[Session] = (),
        preferences: Preferences | None = None,
        store: str = "0",
        new_id: Callable[[], str] = lambda: secrets.token_hex(6),
    ) -> None:
        self.whole_home, self.terms, self._store = home, terms, store
        self.preferences = preferences or Preferences()
        if self.preferences.car >= len(home.cars):
            self.preferences = replace(self.preferences, car=0)
        self.home = home.with_car(self.preferences.car)
        """With the car that is picked."""
        self._gauges, self._headroom = Gauges(), Headroom(home.wiring)
        self.sessions = {session.id: session for session in sessions}
        """Those with no bill yet, and any that the shell recalls for a repeated message."""
        unfinished = next((s for s in self.sessions.values() if not s.ended), None)
        self._stays = Stays(self.home, unfinished, self._next_need, new_id, self._tell)
        self._changes = AgentChanges()
        self._meter_is_known = False
        self._unconfirmed: set[str] | None = set()
        """Sessions opened by a clock that nobody has borne out yet. None once somebody has."""

    @property
    def current(self) -> Session | None:
        """Of the car that is plugged in."""
        session = self._stays.session
        return session if session and session.phase is Phase.PLUGGED else None

    def resume(self, latest: Session | None, mark: MeterMark | None = None) -> None:
        self._stays.resume(latest, mark)
        self._meter_is_known = latest is not None or mark is not None

    def lose_sight(self) -> None:
        """The wallbox did not answer."""
        self._stays.blind = True

    def hear_charge(self, now: float, car: int, percent: float | None, live: bool = True) -> None:
        """None takes the car's last word back. One that is not `live` may be of any age."""
        wh = wh_since_plug_in(self.current) if self.current else 0
        self._gauges.hear(car, now, None if percent is None else Charge(percent, wh, live))

    def confirm_clock(self) -> None:
        self._unconfirmed = None

    def set_clock(self, now: float, jump: float) -> None:
        """The time has been corrected by `jump` seconds."""
        self._stays.forget_times()
        for session in self.sessions.values():
            misdated = session.id in (self._unconfirmed or ())
            if session.bill is None and (misdated or session.updated_at > now):
                move_in_time(session, round(jump) if misdated else 0, int(now))
                if misdated and not session.ended:
                    session.need, session.overdue = self._next_need(now), None
                self._tell(session, now)
            elif not session.ended and self._unconfirmed is not None and jump > 0:
                move_in_time(session, round(jump), int(now), int(min(self._stays.up_at, now)))

    def take_changes(self) -> AgentChanges:
        changes, self._changes = self._changes, AgentChanges()
        self.sessions = {name: s for name, s in self.sessions.items() if s.bill is None}
        return changes

    def observe(
        self,
        now: float,
        state: Pilot,
        meter: MeterReading,
        limit_w: float = math.inf,
        *,
        time_lost: bool = False,
        access: Access | None = None,
        withholding: bool = False,
        sun: Sun | None = None,
    ) -> Command:
        """Take one look at the devices."""
        percent = meter.percent
        self._headroom.see(now, limit_w)
        if session := self.current:
            if session.car.may_flicker(now) and not state.plugged_in:
                state = Pilot.B
            if not session.car.may_flicker(now) or session.car.amps:
                session.withheld = withholding and session.car.amps > 0
            state, meter = sense(session, self.home, now, state, meter)
        if not self._meter_is_known and meter.energy_wh:
            self._changes.mark, self._meter_is_known = MeterMark(int(now), meter.energy_wh), True
        self._stays.follow(now, state, meter, self.terms)
        if session and not self.current:
            self.hear_charge(now, self.preferences.car, None)  # It is about to be driven.
        command = Command(0, Reason.NO_CAR)
        if (session := self.current) is not None:
            reason, shown = session.reason, _shown(session)
            self._follow_battery(session, now, percent)
            legs.count_on(session, self.home, self._headroom.usual_amps)
            reporting.revise(session, self.home, self.terms, now)
            command = steer(session, self.home, now, state, meter, limit_w, time_lost, access, sun)
            if reporting.must_report(session, self.home, now, reason):
                self._tell(session, now)
            elif shown != _shown(session):
                self._changes.sessions[session.id] = session
        # Every slot boundary is a quarter hour, whatever the terms.
        quarter = (now // SHORTEST_SLOT_SECONDS + 1) * SHORTEST_SLOT_SECONDS
        due = reporting.next_review(session, now) if session else math.inf
        review_at = min(command.review_at, quarter, due, self._stays.next_review(now, self.terms))
        return dataclasses.replace(command, review_at=review_at)

    def receive(self, message: Welcome | Receipt | Plan | Bill) -> None:
        changes = self._changes
        if isinstance(message, Welcome):
            if message.terms != self.terms:
                self.terms = changes.terms = message.terms
            changes.corrections.update(message.corrections)
            if (dividends := self.dividends.updated(message.dividends)) != self.dividends:
                self.dividends = changes.dividends = dividends
            return
        session = self.sessions.get(message.session)
        if isinstance(message, Receipt):
            changed = session is not None and answers.take_receipt(session, message)
        elif isinstance(message, Plan):
            changes.replies.append(Ack(session=message.session, seq=message.seq))
            changed = session is not None and answers.take_plan(session, message)
        else:
            changed = session is not None and session.phase is Phase.ENDED
            differences = answers.take_bill(session, message, self.terms or message.terms)
            changes.replies.append(Verdict(session=message.session, differences=differences))
        if session is not None and changed:
            changes.sessions[session.id] = session

    def request(self, now: float, request: Request) -> None:
        """A request for a session that has ended does nothing."""
        session = self._stays.session
        if isinstance(request, PickCar):
            self._pick(now, request.car)
            return
        if isinstance(request, SetPreferences):
            pause_changed = request.preferences.paused_until != self.preferences.paused_until
            self.preferences = replace(request.preferences, car=self.preferences.car)
            self._changes.preferences = self.preferences
            if session and pause_changed:
                self.request(now, ChangeNeed(session.id, self._next_need(now)))
            return
        if session is None or session.id != request.session:
            return
        if isinstance(request, ChangeNeed):
            session.need, session.overdue = request.need, None
            if request.now_percent is not None:
                session.battery.charge = aim.told_charge(session, request.now_percent)
            session.battery.aimed = False
            aim.follow(session, self.home.car, now)
        elif isinstance(request, StartCharging):
            until_wh = session.metering.charged_wh + (request.wh or charge_now_wh(session))
            if request.wh and session.meter.unread_wh > NOTABLE_WH:
                until_wh += int(session.meter.unread_wh)
            session.charge_now = ChargeNow(until_wh, int(now) + LONGEST_CHARGE_NOW_SECONDS)
        else:
            session.charge_now = None
        self._tell(session, now)

    def _pick(self, now: float, car: int) -> None:
        if car == self.preferences.car or not 0 <= car < len(self.whole_home.cars):
            return
        self.preferences = self._changes.preferences = replace(self.preferences, car=car)
        self.home = self.whole_home.with_car(car)
        self._stays.change_car(self.home)
        if session := self.current:
            session.battery, self._gauges.wallbox = Battery(), None
            self._take_word(session)
            self.request(
                now, ChangeNeed(session.id, self._next_need(now).after(session.earlier_wh))
            )

    def _follow_battery(self, session: Session, now: float, from_wallbox: float | None) -> None:
        if not self.home.car.battery_kwh:
            return
        if from_wallbox and (from_wallbox != self._gauges.wallbox or not session.battery.charge):
            self.hear_charge(now, self.preferences.car, from_wallbox)
        self._gauges.wallbox = from_wallbox
        self._take_word(session)
        aim.follow(session, self.home.car, now)

    def _take_word(self, session: Session) -> None:
        since, minutes = session.metering.plugged_at, self.home.car.stale_minutes
        aim.take_word(session, self._gauges.fresh(self.preferences.car, since, minutes))

    def _next_need(self, now: float) -> DriverNeed:
        if self.home.needs is not None:
            return self.home.needs(now)
        return next_need(self.home.profile, self.preferences, self.home.zone, now)

    def _tell(self, session: Session, now: float) -> None:
        """Store the session, and send the market its latest state."""
        if session.id not in self.sessions and self._unconfirmed is not None:
            self._unconfirmed.add(session.id)
        reporting.revise(session, self.home, self.terms, now)
        reporting.make_update(session, self.home, self._store, now)
        self.sessions[session.id] = self._changes.sessions[session.id] = session


def _shown(session: Session) -> tuple[object, ...]:
    """What `status` reads from the store."""
    turn = session.turn_at and session.turn_at // 60
    return session.reason, session.trouble, session.held_by_street, turn, session.battery.aimed


def charge_now_wh(session: Session) -> int:
    """What "charge now" delivers unless told: the must-have energy, else the extra, else 3 kWh."""
    done = session.metering.charged_wh
    left = session.need.after(done, slack_wh=100)
    overdue = session.overdue.until_wh - done if session.overdue else 0
    return max(left.must_wh, overdue) or left.extra_wh or 3000
