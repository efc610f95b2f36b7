"""The life of a session: plug in, report, follow the plan, leave, check the bill.

The shell stores `take_changes()` before it sends anything or switches the wallbox.
"""

import math
import secrets
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import tzinfo
from itertools import zip_longest

from msgspec.structs import replace

from charger_agent.logic.arbiter import Command, Situation, Wiring, decide
from charger_agent.logic.checks import check_bill, check_plan
from charger_agent.logic.plug import Plug
from charger_agent.logic.profile import Habit, Need, next_need
from charger_agent.logic.requests import ChangeNeed, Request, StartCharging
from charger_agent.logic.session import SHORTEST_SLOT_SECONDS, ChargeNow, Reason, Session
from hw.interfaces import MeterReading, Pilot
from protocol.messages import Ack, Bill, Draw, Metering, Plan, Receipt, Report, Update, Verdict
from protocol.money import LARGEST
from protocol.terms import Terms

UPDATE_SECONDS = 300
"""How often readings go out while energy flows, or should."""
RUNNING_LATE_SECONDS = 1800
"""A car still here this long after its leaving time begins a new session."""
LONGEST_CHARGE_NOW_SECONDS = 12 * 3600
MOST_DIFFERENCES = 20


@dataclass(frozen=True)
class Home:
    profile: Sequence[Habit]
    zone: tzinfo
    wiring: Wiring = field(default_factory=Wiring)
    debounce_seconds: float = 5


@dataclass
class Changes:
    sessions: dict[str, Session] = field(default_factory=dict)
    terms: Terms | None = None
    replies: list[Ack | Verdict] = field(default_factory=list)


class Agent:
    def __init__(
        self,
        home: Home,
        terms: Terms | None = None,
        sessions: Iterable[Session] = (),
        new_id: Callable[[], str] = lambda: secrets.token_hex(6),
    ) -> None:
        self._home, self._terms, self._new_id = home, terms, new_id
        self.sessions = {session.id: session for session in sessions}
        """Those with no bill yet, and any that the shell recalls for a repeated message."""
        self.current = next((s for s in self.sessions.values() if not s.ended), None)
        self._plug = Plug(home.debounce_seconds, plugged_in=self.current is not None)
        self._changes = Changes()
        self._amps = 0
        self._metered_at = math.inf

    def take_changes(self) -> Changes:
        changes, self._changes = self._changes, Changes()
        self.sessions = {name: s for name, s in self.sessions.items() if s.bill is None}
        return changes

    def observe(self, now: float, state: Pilot, meter: MeterReading | None) -> Command:
        """Take one look at the devices. A session neither opens nor closes without the meter."""
        if meter is not None:
            self._follow_car(now, state, meter.energy_wh)
        command = Command(0, Reason.NO_CAR)
        if self.current is not None:
            command = self._steer(self.current, now, state, meter)
        self._amps = command.amps
        # Every slot boundary is a quarter hour, whatever the terms.
        quarter = (now // SHORTEST_SLOT_SECONDS + 1) * SHORTEST_SLOT_SECONDS
        settles_at = self._plug.settles_at if meter else None
        review_at = min(command.review_at, quarter, settles_at or math.inf)
        return Command(command.amps, command.reason, review_at)

    def receive(self, message: Terms | Receipt | Plan | Bill) -> None:
        if isinstance(message, Terms):
            self._on_terms(message)
        elif isinstance(message, Receipt):
            self._on_receipt(message)
        elif isinstance(message, Plan):
            self._on_plan(message)
        else:
            self._on_bill(message)

    def request(self, now: float, request: Request) -> None:
        """A request for a session that has ended does nothing."""
        session = self.current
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

    def _follow_car(self, now: float, state: Pilot, meter_wh: int) -> None:
        if self.current is not None:
            self.current.record(min(self._metered_at, now), now, meter_wh, self._terms)
        self._metered_at = now
        changed_at, session = self._plug.observe(now, state), self.current
        if changed_at is not None and session is None:
            self._open(
                changed_at, now, meter_wh, next_need(self._home.profile, self._home.zone, now)
            )
        elif changed_at is not None and session is not None:
            self._close(session, changed_at, now)
        elif session is not None and state.plugged_in and self._overstayed(session, now):
            self._close(session, int(now), now)
            self._open(int(now), now, session.metering.latest.meter_wh, self._missing(session, now))

    def _open(self, plugged_at: int, now: float, meter_wh: int, need: Need) -> None:
        metering = Metering(plugged_at=plugged_at, start_wh=meter_wh)
        session = Session(id=self._new_id(), need=need, metering=metering, reported_at=int(now))
        self.current = self.sessions[session.id] = session
        self._report(session, now)

    def _close(self, session: Session, left_at: int, now: float) -> None:
        left_at = max(left_at, session.metering.plugged_at)
        session.metering = replace(session.metering, left_at=left_at)
        session.reason, session.charge_now, self.current = Reason.NO_CAR, None, None
        self._send_update(session, now)

    def _overstayed(self, session: Session, now: float) -> bool:
        end = session.need.leave_at + RUNNING_LATE_SECONDS
        if terms := self._terms:
            # The market starts counting the longest stay up to two slots after the plug-in.
            longest = terms.longest_stay_seconds + 2 * terms.slot_seconds
            end = min(end, session.metering.plugged_at + longest)
        return now >= end and session.charge_now is None

    def _missing(self, session: Session, now: float) -> Need:
        need = session.need.after(session.metering.total_wh, self._slack_wh)
        if need.leave_at > now:
            return need
        return replace(need, leave_at=next_need(self._home.profile, self._home.zone, now).leave_at)

    def _steer(
        self, session: Session, now: float, state: Pilot, meter: MeterReading | None
    ) -> Command:
        wish = session.charge_now
        if wish and (now >= wish.until or session.metering.total_wh >= wish.until_wh):
            session.charge_now = None
        wiring = self._home.wiring
        watts_per_amp = wiring.watts(1)
        if meter and self._amps:
            watts_per_amp = max(1, meter.power_w / self._amps)
        command = decide(session, Situation(now, wiring, state.plugged_in is None, watts_per_amp))

        before, session.reason = session.reason, command.reason
        settled = session.charge_now is None and not command.reason.outside_auction
        reported = session.report.values if session.report else None
        if settled and self._values(session, now) not in (None, reported):
            self._report(session, now)
        if before is not command.reason:
            self._changed(session)
        unsent = session.update is None or session.update.metering != session.metering
        due = before is not command.reason or now >= session.updated_at + UPDATE_SECONDS
        if (unsent and due) or before.outside_auction != command.reason.outside_auction:
            self._send_update(session, now)
        return command

    def _values(self, session: Session, now: float) -> tuple[int, ...] | None:
        """The need, less what came in outside the auction. None if no report can be made."""
        if self._terms is None or now >= session.need.leave_at:
            return None
        need = session.need.after(session.metering.latest.outside_wh, self._slack_wh)
        return need.values(self._terms)

    def _report(self, session: Session, now: float) -> None:
        if (terms := self._terms) and (values := self._values(session, now)) is not None:
            per_slot = self._home.wiring.most_watts * terms.slot_seconds / 3600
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
        )
        session.updated_at, session.receipted = int(now), False
        self._changed(session)

    def _outside(self, session: Session) -> Draw | None:
        if not session.reason.outside_auction:
            return None
        until_wh = session.charge_now.until_wh if session.charge_now else session.need.must_wh
        wh = max(0, until_wh - session.metering.total_wh)
        return Draw(wh, round(self._home.wiring.most_watts))

    def _on_terms(self, terms: Terms) -> None:
        if terms != self._terms:
            self._terms = self._changes.terms = terms

    def _on_receipt(self, receipt: Receipt) -> None:
        session = self.sessions.get(receipt.session)
        if session and session.update and session.update.seq == receipt.seq:
            session.receipted, session.problem = True, receipt.problem
            self._changed(session)

    def _on_plan(self, plan: Plan) -> None:
        self._changes.replies.append(Ack(session=plan.session, seq=plan.seq))
        session = self.sessions.get(plan.session)
        if session and not session.bill and (not session.plan or plan.seq > session.plan.seq):
            self._note(session, check_plan(session, plan))
            session.plan = plan

    def _on_bill(self, bill: Bill) -> None:
        session = self.sessions.get(bill.session)
        if session is None or not session.ended:
            differences: tuple[str, ...] = ("the charger has no finished session of this name",)
        elif session.bill is None:
            self._note(session, check_bill(session, bill, self._terms or bill.terms))
            session.bill, session.receipted, differences = bill, True, session.differences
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
        return self._terms.late_stop_wh if self._terms else 0


def charge_now_wh(session: Session) -> int:
    """What "charge now" delivers unless told: the must-have energy, else the extra, else 3 kWh."""
    left = session.need.after(session.metering.total_wh, slack_wh=100)
    return left.must_wh or left.extra_wh or 3000
