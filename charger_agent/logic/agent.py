"""The life of a session: plug in, report, follow the plan, leave, check the bill.

The shell stores `take_changes()` before it sends anything or switches the wallbox.
"""

import math
import secrets
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import zip_longest

from msgspec.structs import replace

from charger_agent.logic.arbiter import Command
from charger_agent.logic.car import CarWatch
from charger_agent.logic.checks import check_bill, check_plan
from charger_agent.logic.home import Home
from charger_agent.logic.meter import FASTEST_WATTS, UNTIMED_WH, MeterGuard
from charger_agent.logic.plug import Plug
from charger_agent.logic.profile import Need, Preferences, next_need
from charger_agent.logic.requests import ChangeNeed, Request, SetPreferences, StartCharging
from charger_agent.logic.session import SHORTEST_SLOT_SECONDS, ChargeNow, Reason, Session
from charger_agent.logic.steering import power_of, steer
from hw.interfaces import IDLE_WATTS, MeterReading, Pilot
from protocol.messages import (
    Ack,
    Bill,
    Correction,
    Draw,
    Metering,
    Plan,
    Reading,
    Receipt,
    Report,
    Update,
    Verdict,
    Welcome,
)
from protocol.money import LARGEST
from protocol.terms import Terms

UPDATE_SECONDS = 300
"""How often readings go out while energy flows, or should."""
RUNNING_LATE_SECONDS = 1800
"""A car still here this long after its leaving time begins a new session."""
LONGEST_CHARGE_NOW_SECONDS = 12 * 3600
LAST_READING_SECONDS = 120
"""How long a session whose car has left waits for a meter that is not answering."""
UNSEEN_WH = 20
"""Less than this between sessions is the wallbox's own use."""
MOST_DIFFERENCES = 20


@dataclass
class Changes:
    sessions: dict[str, Session] = field(default_factory=dict)
    terms: Terms | None = None
    preferences: Preferences | None = None
    corrections: set[Correction] = field(default_factory=set)
    replies: list[Ack | Verdict] = field(default_factory=list)


class Agent:
    def __init__(
        self,
        home: Home,
        terms: Terms | None = None,
        sessions: Iterable[Session] = (),
        preferences: Preferences | None = None,
        store: str = "0",
        new_id: Callable[[], str] = lambda: secrets.token_hex(6),
    ) -> None:
        self.home, self.terms, self._new_id = home, terms, new_id
        self.preferences = preferences or Preferences()
        self.sessions = {session.id: session for session in sessions}
        """Those with no bill yet, and any that the shell recalls for a repeated message."""
        self.current = next((s for s in self.sessions.values() if not s.ended), None)
        self._plug = Plug(home.debounce_seconds, plugged_in=self.current is not None)
        self._changes = Changes()
        self._left_at: int | None = None
        self._store, self._time_lost = store, False
        self._unconfirmed: set[str] | None = set()
        """Sessions opened by a clock that nobody has borne out yet. None once somebody has."""
        self._last_seen: Reading | None = None
        self._down_since: float | None = None
        self._up_at = math.inf

    def resume(self, latest: Session | None) -> None:
        """After a start. Whatever happened since `latest` was stored, nobody saw it."""
        if self.current is not None:
            self.current.meter.restarted = True
            self._down_since = self.current.meter.looked_at
        elif latest is not None and latest.meter.anchored:
            raw_wh = latest.metering.latest.meter_wh - latest.meter.offset_wh
            self._last_seen = Reading(latest.updated_at, raw_wh)

    def confirm_clock(self) -> None:
        self._unconfirmed = None

    def set_clock(self, now: float, jump: float) -> None:
        """The time has been corrected by `jump` seconds."""
        self._plug = Plug(self.home.debounce_seconds, self._plug.plugged_in)
        self._left_at = self._left_at and min(self._left_at, int(now))
        for session in self.sessions.values():
            misdated = session.id in (self._unconfirmed or ())
            if session.bill is None and (misdated or session.updated_at > now):
                session.move_in_time(round(jump) * misdated, int(now))
                if misdated and not session.ended:
                    session.need = self._next_need(now)
                self._report(session, now)
            elif not session.ended and self._unconfirmed is not None and jump > 0:
                session.move_in_time(round(jump), int(now), since=int(min(self._up_at, now)))

    def take_changes(self) -> Changes:
        changes, self._changes = self._changes, Changes()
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
    ) -> Command:
        """Take one look at the devices."""
        self._time_lost, self._up_at = time_lost, min(now, self._up_at)
        if self._last_seen is not None and meter.energy_wh is not None:
            self._book_unseen_energy(now, self._last_seen, meter.energy_wh)
        if self.current and self.current.car.may_flicker(now) and not state.plugged_in:
            state = Pilot.B
        self._follow_car(now, state, meter)
        command = Command(0, Reason.NO_CAR)
        if self.current is not None and self._left_at is None:
            command = self._steer(self.current, now, state, meter, limit_w)
        # Every slot boundary is a quarter hour, whatever the terms.
        quarter = (now // SHORTEST_SLOT_SECONDS + 1) * SHORTEST_SLOT_SECONDS
        review_at = min(command.review_at, quarter, self._plug.settles_at or math.inf)
        return Command(command.amps, command.reason, review_at, command.interrupt)

    def receive(self, message: Welcome | Receipt | Plan | Bill) -> None:
        if isinstance(message, Welcome):
            self._on_terms(message.terms)
            self._changes.corrections.update(message.corrections)
        elif isinstance(message, Receipt):
            self._on_receipt(message)
        elif isinstance(message, Plan):
            self._on_plan(message)
        else:
            self._on_bill(message)

    def request(self, now: float, request: Request) -> None:
        """A request for a session that has ended does nothing."""
        session = self.current
        if isinstance(request, SetPreferences):
            pause_changed = request.preferences.paused_until != self.preferences.paused_until
            self.preferences = self._changes.preferences = request.preferences
            if session and pause_changed:
                self.request(now, ChangeNeed(session.id, self._next_need(now)))
            return
        if session is None or session.id != request.session:
            return
        if isinstance(request, ChangeNeed):
            session.need = request.need
            self._report(session, now)
        elif isinstance(request, StartCharging):
            done = session.metering.total_wh
            wh = request.wh or charge_now_wh(session)
            session.charge_now = ChargeNow(done + wh, int(now) + LONGEST_CHARGE_NOW_SECONDS)
        else:
            session.charge_now = None
        self._changed(session)

    def _book_unseen_energy(self, now: float, last: Reading, meter_wh: int) -> None:
        """A car came while the agent was down, and may have gone again."""
        self._last_seen, wh = None, meter_wh - last.meter_wh
        most_wh = UNTIMED_WH + FASTEST_WATTS * (now - last.at) / 3600
        if self.current is None and UNSEEN_WH <= wh <= most_wh:
            session = self._open(last.at, now, last.meter_wh, self._next_need(now))
            session.meter.looked_at, session.meter.restarted = last.at, True
            self._plug.plugged_in = True

    def _follow_car(self, now: float, state: Pilot, meter: MeterReading) -> None:
        session = self.current
        if session is not None:
            session.record(
                now, meter.energy_wh, power_of(session, self.home, state, meter), self.terms
            )
        changed_at = self._plug.observe(now, state)
        if session is not None and not self._plug.plugged_in:
            self._left_at = self._left_at or changed_at

        if session is not None and (left_at := self._left_at) is not None:
            read = meter.energy_wh is not None or now >= left_at + LAST_READING_SECONDS
            if read or self._plug.plugged_in:
                self._close(session, left_at, now)
        if self.current is None and self._plug.plugged_in:
            need = self._next_need(now)
            opened = self._open(changed_at or int(now), now, meter.energy_wh, need)
            opened.welcome_until = now + self.home.car.welcome_seconds
        elif session is not None and state.plugged_in and self._overstayed(session, now):
            self._close(session, int(now), now)
            opened = self._open(
                int(now), now, session.metering.latest.meter_wh, self._missing(session, now)
            )
            opened.meter = replace(session.meter)
            opened.car = replace(session.car, wakes=0)

    def _open(self, plugged_at: int, now: float, meter_wh: int | None, need: Need) -> Session:
        session = Session(
            id=self._new_id(),
            need=need,
            metering=Metering(plugged_at=plugged_at, start_wh=meter_wh or 0),
            meter=MeterGuard(now, anchored=meter_wh is not None),
            car=CarWatch(obeyed_at=now),
            reported_at=int(now),
        )
        self.current = self.sessions[session.id] = session
        self._down_since = None
        if self._unconfirmed is not None:
            self._unconfirmed.add(session.id)
        self._report(session, now)
        return session

    def _close(self, session: Session, left_at: int, now: float) -> None:
        left_at = max(left_at, session.metering.plugged_at)
        session.metering = replace(session.metering, left_at=left_at)
        session.reason, session.charge_now, self.current = Reason.NO_CAR, None, None
        session.watts, self._left_at = 0, None
        self._send_update(session, now)

    def _overstayed(self, session: Session, now: float) -> bool:
        end = session.need.leave_at + RUNNING_LATE_SECONDS
        if terms := self.terms:
            # The market starts counting the longest stay up to two slots after the plug-in.
            longest = terms.longest_stay_seconds + 2 * terms.slot_seconds
            end = min(end, session.metering.plugged_at + longest)
        return now >= end and session.charge_now is None

    def _next_need(self, now: float) -> Need:
        return next_need(self.home.profile, self.preferences, self.home.zone, now)

    def _missing(self, session: Session, now: float) -> Need:
        # If the leaving time passed while we were down, this may be another car, or a used one.
        unseen = (
            self._down_since is not None and self._down_since < session.need.leave_at < self._up_at
        )
        if unseen or session.need.holiday or now < self.preferences.paused_until:
            return self._next_need(now)
        need = session.need.after(session.metering.total_wh, self._slack_wh)
        if session.car.full:
            need = replace(need, must_wh=0, extra_wh=0)
        if need.leave_at > now:
            return need
        return replace(need, leave_at=self._next_need(now).leave_at)

    def _steer(
        self, session: Session, now: float, state: Pilot, meter: MeterReading, limit_w: float
    ) -> Command:
        trouble = session.trouble
        command = steer(session, self.home, now, state, meter, limit_w, self._time_lost)
        before, session.reason = session.reason, command.reason
        settled = session.charge_now is None and not command.reason.outside_auction
        reported = session.report.values if session.report else None
        if settled and self._values(session, now) not in (None, reported):
            self._report(session, now)
        if before is not command.reason or trouble != session.trouble:
            self._changed(session)
        unsent = session.update is None or session.update.metering != session.metering
        due = before is not command.reason or now >= session.updated_at + UPDATE_SECONDS
        told_drawing = session.update is not None and session.update.watts > IDLE_WATTS
        flipped = told_drawing != (session.watts > IDLE_WATTS) and now >= session.updated_at + 10
        if (unsent and due) or flipped or before.outside_auction != command.reason.outside_auction:
            self._send_update(session, now)
        return command

    def _values(self, session: Session, now: float) -> tuple[int, ...] | None:
        """The need, less what came in outside the auction. None if no report can be made."""
        if self.terms is None or session.ended or now >= session.need.leave_at:
            return None
        need = session.need.after(session.metering.latest.outside_wh, self._slack_wh)
        return need.values(self.terms)

    def _report(self, session: Session, now: float) -> None:
        if (terms := self.terms) and (values := self._values(session, now)) is not None:
            per_slot = self.home.most_watts * terms.slot_seconds / 3600
            session.report = Report(
                revision=session.report.revision + 1 if session.report else 0,
                leave_at=session.need.leave_at,
                values=values,
                rate=max(1, min(terms.rate, int(per_slot // terms.unit_wh))),
            )
            pairs = zip_longest(session.best_values, values, fillvalue=-LARGEST)
            session.best_values, session.reported_at = tuple(map(max, pairs)), int(now)
        self._send_update(session, now)

    def _send_update(self, session: Session, now: float) -> None:
        seq = session.update.seq + 1 if session.update else 0
        session.update = Update(
            session=session.id,
            seq=seq,
            metering=session.metering,
            report=session.report,
            outside=self._outside(session),
            watts=session.watts,
            store=self._store,
        )
        session.updated_at = int(now)
        session.unanswered_since = session.unanswered_since or int(now)
        self._changed(session)

    def _outside(self, session: Session) -> Draw | None:
        if not session.reason.outside_auction or session.reason is Reason.WELCOME:
            return None
        until_wh = session.charge_now.until_wh if session.charge_now else session.need.must_wh
        wh = max(0, until_wh - session.metering.total_wh)
        return Draw(wh, round(self.home.most_watts))

    def _on_terms(self, terms: Terms) -> None:
        if terms != self.terms:
            self.terms = self._changes.terms = terms

    def _on_receipt(self, receipt: Receipt) -> None:
        session = self.sessions.get(receipt.session)
        if session and session.update and session.update.seq == receipt.seq:
            session.problem = receipt.problem
            session.unanswered_since = None
            self._changed(session)

    def _on_plan(self, plan: Plan) -> None:
        self._changes.replies.append(Ack(session=plan.session, seq=plan.seq))
        session = self.sessions.get(plan.session)
        if session and not session.bill and (not session.plan or _age(plan) > _age(session.plan)):
            self._note(session, check_plan(session, plan))
            session.plan = plan

    def _on_bill(self, bill: Bill) -> None:
        session = self.sessions.get(bill.session)
        if session is None or not session.ended:
            differences: tuple[str, ...] = ("the charger has no finished session of this name",)
        elif session.bill is None:
            self._note(session, check_bill(session, bill, self.terms or bill.terms))
            session.bill = bill
            session.unanswered_since = None
            differences = session.differences
        elif session.bill != bill:
            differences = ("the bill is not the one that was first issued",)
        else:
            differences = session.differences
        self._changes.replies.append(Verdict(session=bill.session, differences=differences))

    def _note(self, session: Session, differences: Iterable[str]) -> None:
        distinct = dict.fromkeys((*session.differences, *differences))
        session.differences = tuple(distinct)[:MOST_DIFFERENCES]
        self._changed(session)

    def _changed(self, session: Session) -> None:
        self._changes.sessions[session.id] = session

    @property
    def _slack_wh(self) -> int:
        return self.terms.late_stop_wh if self.terms else 0


def _age(plan: Plan) -> tuple[int, int, int]:
    """A ledger restored from a backup counts `seq` again, but its gates go on."""
    return plan.fixed_through, plan.revision, plan.seq


def charge_now_wh(session: Session) -> int:
    """What "charge now" delivers unless told: the must-have energy, else the extra, else 3 kWh."""
    left = session.need.after(session.metering.total_wh, slack_wh=100)
    return left.must_wh or left.extra_wh or 3000
