"""The agent's logic with its store and its outbox: all of the shell that needs no event loop.

Store, then say. While the disk is full nothing is said, but the car goes on being charged.
"""

import math
import sqlite3
from dataclasses import replace
from typing import Protocol

import structlog

from charger_agent.logic import causes
from charger_agent.logic.agent import Agent, AgentChanges
from charger_agent.logic.arbiter import Command
from charger_agent.logic.dividends import Dividends
from charger_agent.logic.home import Home
from charger_agent.logic.meter import MeterMark
from charger_agent.logic.profile import Preferences
from charger_agent.logic.session import Session
from charger_agent.logic.tenant import Tenant
from charger_agent.logic.timekeeper import Timekeeper
from charger_agent.store import Store
from charger_agent.surplus import SurplusGauge
from hw.interfaces import HouseReading, MeterReading, Pilot
from protocol.billing import is_empty
from protocol.messages import (
    HELLO_SECONDS,
    LONGEST_SENTENCE,
    WAITING,
    Bill,
    Down,
    Hello,
    Lease,
    Refusal,
    Up,
    Welcome,
)
from protocol.share import Allotment
from protocol.terms import Terms
from service.clock import Clock
from service.logs import Troubles

_HELLO = "(hello)"  # No session can have this name.
FAULT_SECONDS = 45
"""A wake-up can show as a fault for less than this."""
HINDRANCE_SECONDS = 180
"""The operator is not told of a shorter wait."""
NO_SURPLUS = "the house's meter gives no power, so the car cannot follow the sun"

log = structlog.get_logger()


class Outbox(Protocol):
    def send(self, charger: str, message: Up) -> None: ...

    def repeat(self, charger: str, key: str, message: Up | None) -> None: ...


class Uptime(Protocol):
    def uptime(self) -> float: ...

    def synchronised(self) -> bool: ...


_REAL_TIME = Clock()


class _Lasting:
    """A cause that is told only once it has lasted."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._since = seconds, math.inf

    def see(self, now: float, cause: str | None) -> str | None:
        self._since = min(now, self._since) if cause else math.inf
        return cause if now >= self._since + self._seconds else None


class AgentDesk:
    def __init__(
        self, name: str, home: Home, store: Store, outbox: Outbox, clock: Uptime = _REAL_TIME
    ) -> None:
        self._clock = clock
        self.tenant = Tenant(home, store.fact(Allotment), clock.uptime())
        self._stored_allotment = self.tenant.allotment
        self.surplus = SurplusGauge(home.solar, home.wiring, clock.uptime()) if home.solar else None
        self._name, self.store, self._outbox = name, store, outbox
        latest = store.latest_session()
        terms, preferences = store.fact(Terms), store.fact(Preferences)
        self.agent = Agent(home, terms, store.sessions(billed=False), preferences, store.identity)
        self.agent.dividends = store.fact(Dividends) or Dividends()
        mark = store.fact(MeterMark)
        self.agent.resume(latest, mark)
        self.time = Timekeeper(latest.updated_at if latest else mark.at if mark else 0)
        self.trouble: str | None = None
        self._told: str | None = None
        self._fault, self._hindrance = _Lasting(FAULT_SECONDS), _Lasting(HINDRANCE_SECONDS)
        self.wallbox_answers = False
        self._hello = Hello()
        self._unsaved, self._handled, self._handled_saved = AgentChanges(), 0, 0
        self._disk_trouble: str | None = None
        self._troubles = Troubles()

    def now(self, wall: float) -> float:
        now, jump = self.time.tell(wall)
        self._set_clock(jump)
        return now

    def greet(self, wall: float) -> None:
        self._hello = Hello(self._told and self._told[:LONGEST_SENTENCE], int(self.now(wall)))
        self._outbox.repeat(self._name, _HELLO, self._hello)

    def receive(self, wall: float, message: Down) -> None:
        if isinstance(message, Refusal):
            self._troubles.note("the aggregator refused a message", message.reason)
            return
        if isinstance(message, Lease):
            self.tenant.take(message, self._clock.uptime())
            return
        if isinstance(message, Welcome) and message.allotment:
            self.tenant.hear_of_limit(message.allotment, self._clock.uptime(), self.now(wall))
            if not message.asked_at:
                self.tenant.ask_again()
        if isinstance(message, Welcome) and message.asked_at == self._hello.sent_at:
            self._on_welcome(wall, message)
        elif isinstance(message, Bill) and message.session not in self.agent.sessions:
            known = self._unsaved.sessions.get(message.session) or self.store.session(
                message.session
            )
            self.agent.sessions |= {known.id: known} if known else {}
        self.agent.receive(message)

    def cycle(
        self,
        wall: float,
        state: Pilot | None,
        reading: MeterReading,
        limit_w: float,
        trouble: str | None,
        withholding: bool = False,
        house: HouseReading | None = None,
    ) -> Command | None:
        """The command, unless the wallbox did not answer. It has been stored if it can be."""
        now, agent, command = self.now(wall), self.agent, None
        for number, request in self.store.requests(after=self._handled).items():
            self._handled = number
            agent.request(now, request)
        self.wallbox_answers = state is not None
        clock_is_right = self.time.confirmed or self._clock.synchronised()
        access = self.tenant.access(self._clock.uptime(), now, clock_is_right)
        sun = None
        if gauge := self.surplus:
            car = self.believed(reading)
            sun = gauge.see(self._clock.uptime(), house, state, car, access is not None)
            trouble = trouble or (NO_SURPLUS if gauge.silent else None)
        if state is None:
            agent.lose_sight()
        else:
            command = agent.observe(
                now,
                state,
                reading,
                limit_w,
                time_lost=self.time.lost,
                access=access,
                withholding=withholding,
                sun=sun,
            )
        self._commit()
        if access is not None:
            command = self._ask_for_power(now, command, reading)
        before, self._told = self._told, self._find_trouble(now, state, trouble)
        if before != self._told or abs(now - self._hello.sent_at) >= HELLO_SECONDS:
            self.greet(wall)
        return command

    def believed(self, reading: MeterReading) -> MeterReading:
        """Without a power that the last cycle did not believe."""
        session = self.agent.current
        return replace(reading, power_w=None) if session and session.senses.doubted else reading

    def _find_trouble(self, now: float, state: Pilot | None, devices: str | None) -> str | None:
        """Set `trouble` to every cause, so that none hides another. Return the operator's words."""
        session = self.agent.current if state else None
        fault = self._fault.see(now, causes.fault(state))
        found = (self._disk_trouble, devices, fault, session.trouble if session else None)
        self.trouble = "; ".join(filter(None, found)) or None
        self._troubles.note("trouble", self.trouble)
        hindrance = self._hindrance.see(now, causes.hindrance(session, now) if session else None)
        return self.trouble or (hindrance and WAITING + hindrance)

    def carried_out(self, command: Command) -> None:
        """The wallbox has taken it, with its failsafe."""
        if self.surplus:
            self.surplus.note_offer(self._clock.uptime(), command.amps)
        if command.failsafe_amps is not None:
            self.tenant.note_offer(self._most_watts(command), self._clock.uptime())

    def _ask_for_power(
        self, now: float, command: Command | None, reading: MeterReading
    ) -> Command | None:
        tenant, uptime = self.tenant, self._clock.uptime()
        want, stored = command.want if command else None, tenant.allotment == self._stored_allotment
        session, watts_now = self.agent.current, self.believed(reading).power_w
        if watts_now is None:
            watts_now = session.watts if session and command else 0
        if session and session.sunshine:
            watts_now = max(0, watts_now - session.sunshine.own_w)
        # A share is confirmed only once a restart would still know it.
        if stored and (request := tenant.request(want, watts_now, uptime, now)):
            self._outbox.send(self._name, request)
        if command is None:
            return None
        command = replace(command, failsafe_amps=tenant.failsafe_amps(now))
        tenant.note_attempt(watts := self._most_watts(command))
        review_at = min(
            command.review_at,
            tenant.next_review(uptime, now, watts, self.agent.current is not None),
        )
        return replace(command, review_at=review_at)

    def _most_watts(self, command: Command) -> int:
        return max(command.watts, round(self.agent.home.wiring.watts(command.failsafe_amps or 0)))

    def _on_welcome(self, wall: float, welcome: Welcome) -> None:
        self.now(wall)
        was_confirmed = self.time.confirmed
        self._set_clock(self.time.compare(welcome.asked_at, welcome.now))
        self._outbox.repeat(self._name, _HELLO, None)
        self._hello = Hello(self._hello.trouble, int(self.time.latest) + 1)  # A repeat is ignored.
        if not self.time.confirmed:
            self.greet(wall)
        elif not was_confirmed:
            self.agent.confirm_clock()
            self._unsaved.sessions |= self.agent.sessions
        # A ledger restored from a backup has forgotten how these ended.
        for session in filter(None, map(self.store.session, welcome.unbilled)):
            if session.bill and session.update:
                self._outbox.send(self._name, session.update)

    def _set_clock(self, jump: float) -> None:
        if jump:
            log.warning("the clock was wrong", seconds=round(jump))
            self.agent.set_clock(self.time.latest, jump)

    def _commit(self) -> None:
        fresh, changes = self.agent.take_changes(), self._unsaved
        changes.sessions |= fresh.sessions
        changes.corrections |= fresh.corrections
        changes.terms = fresh.terms or changes.terms
        changes.dividends = fresh.dividends or changes.dividends
        changes.mark = fresh.mark or changes.mark
        changes.preferences = fresh.preferences or changes.preferences
        if self.tenant.allotment != self._stored_allotment:
            changes.allotment = self.tenant.allotment
        try:
            self.store.save(
                changes, self._handled if self._handled != self._handled_saved else None
            )
        except sqlite3.OperationalError as error:
            self._disk_trouble = f"the store cannot be written: {error}"
            return
        self._unsaved, self._stored_allotment = AgentChanges(), self.tenant.allotment
        self._disk_trouble = None
        self._handled_saved = self._handled
        for session in changes.sessions.values():
            self._post(session)
        for reply in fresh.replies:
            self._outbox.send(self._name, reply)

    def _post(self, session: Session) -> None:
        # A last update is repeated until its bill comes, which mends a ledger that was restored.
        answered = session.bill is not None or (session.receipted and not session.ended)
        waiting = None if answered or not self.time.confirmed else session.update
        self._outbox.repeat(self._name, session.id, waiting)
        if session.bill is None:
            self._troubles.note("the aggregator did not accept the report", session.problem)
        elif session.differences:
            log.warning("bill differs", session=session.id, differences=session.differences)
        elif not is_empty(session.bill):
            log.info("bill verified", session=session.id, wh=session.bill.billed_wh)
