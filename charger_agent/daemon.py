"""The agent's shell: it reads the devices and the link, asks the logic, stores, and then acts."""

import asyncio
import contextlib
from collections import deque

import structlog

from charger_agent.logic.agent import Agent
from charger_agent.logic.arbiter import Command
from charger_agent.logic.session import Session
from charger_agent.settings import AgentSettings
from charger_agent.store import Store
from hw.devices import open_devices
from hw.interfaces import Charger, DeviceError, Meter, MeterReading
from protocol.link import Link
from protocol.messages import Bill, Down, Hello, Refusal
from protocol.parsing import InputError
from protocol.terms import Terms
from protocol.wire import decode_down, subscription
from service.clock import Clock
from service.tasks import supervise

REASSERT_SECONDS = 30
"""While the meter contradicts the command, it is written again this often."""
IDLE_WATTS = 100
MOST_WAITING_MESSAGES = 1000

_HELLO = "(hello)"  # No session can have this name.

log = structlog.get_logger()


class AgentDaemon:
    def __init__(self, settings: AgentSettings, clock: Clock) -> None:
        self._settings, self._clock, self._name = settings, clock, settings.charger
        topics = subscription(self._name, "down")
        self.link = Link(
            settings.broker, f"fairplug-agent-{self._name}", topics, self._on_message, self._hello
        )
        self._inbox: deque[Down] = deque(maxlen=MOST_WAITING_MESSAGES)
        self._wake = asyncio.Event()
        self._offered: int | None = None
        self._offered_at = 0.0
        self._said: dict[str, str | None] = {}

    async def run(self) -> None:
        settings = self._settings
        structlog.contextvars.bind_contextvars(charger=self._name)
        with (
            open_devices(settings.wallbox, settings.meter) as (charger, meter),
            contextlib.closing(Store(settings.store)) as store,
        ):
            try:
                async with asyncio.TaskGroup() as tasks:
                    tasks.create_task(supervise("link", self.link.run))
                    tasks.create_task(
                        supervise("control", lambda: self._loop(store, charger, meter))
                    )
            finally:
                # Nobody meters to a target once we are gone.
                with contextlib.suppress(DeviceError):
                    await charger.offer(0)

    async def _loop(self, store: Store, charger: Charger, meter: Meter) -> None:
        # After a crash, memory may be ahead of the store. The store is what was said.
        agent = Agent(self._settings.home, store.terms(), store.sessions(billed=False))
        for session in agent.sessions.values():
            self._post(session)
        while True:
            self._wake.clear()
            next_poll = self._clock.now() + self._settings.poll_seconds
            self._take_input(agent, store)
            review_at = await self._control(agent, store, charger, meter)
            await self._clock.wait(min(review_at or next_poll, next_poll), self._wake)

    def _take_input(self, agent: Agent, store: Store) -> None:
        while self._inbox:
            message = self._inbox.popleft()
            if isinstance(message, Refusal):
                self._say("the aggregator refused a message", message.reason)
                continue
            if isinstance(message, Terms):
                self.link.repeat(self._name, _HELLO, None)
            elif isinstance(message, Bill) and (stored := store.session(message.session)):
                agent.sessions.setdefault(stored.id, stored)
            agent.receive(message)
        requests = store.requests()
        for request in requests.values():
            agent.request(self._clock.now(), request)
        self._commit(agent, store, max(requests, default=None))

    async def _control(
        self, agent: Agent, store: Store, charger: Charger, meter: Meter
    ) -> float | None:
        reading = None
        try:
            reading = await meter.read()
            self._say("meter unreadable", None)
        except DeviceError as error:
            self._say("meter unreadable", str(error))
        try:
            state = await charger.state()
            command = agent.observe(self._clock.now(), state, reading)
            self._commit(agent, store)
            await self._carry_out(charger, command, reading)
        except DeviceError as error:
            self._offered = None
            self._say("wallbox unreachable", str(error))
            return None
        self._say("wallbox unreachable", None)
        return command.review_at

    async def _carry_out(
        self, charger: Charger, command: Command, reading: MeterReading | None
    ) -> None:
        now = self._clock.now()
        contradicted = reading is not None and (reading.power_w > IDLE_WATTS) != bool(command.amps)
        overdue = contradicted and now >= self._offered_at + REASSERT_SECONDS
        if command.amps != self._offered or overdue:
            await charger.offer(command.amps)
            self._offered, self._offered_at = command.amps, now
        if self._said.get("state") != command.reason:
            self._said["state"] = command.reason
            log.info(command.reason.value, amps=command.amps)

    def _commit(self, agent: Agent, store: Store, handled_through: int | None = None) -> None:
        changes = agent.take_changes()
        store.save(changes, handled_through)
        for session in changes.sessions.values():
            self._post(session)
            if session.bill is None:
                self._say("the aggregator did not accept the report", session.problem)
            elif session.differences:
                log.warning("bill differs", session=session.id, differences=session.differences)
            else:
                log.info("bill verified", session=session.id, wh=session.bill.billed_wh)
        for reply in changes.replies:
            self.link.send(self._name, reply)

    def _post(self, session: Session) -> None:
        self.link.repeat(self._name, session.id, None if session.receipted else session.update)

    def _hello(self) -> None:
        self.link.repeat(self._name, _HELLO, Hello())

    def _on_message(self, topic: str, payload: bytes) -> None:
        try:
            self._inbox.append(decode_down(topic, payload))
            self._wake.set()
        except InputError as error:
            self._say("message ignored", str(error))

    def _say(self, trouble: str, cause: str | None) -> None:
        """Log a trouble when it begins or changes and when it ends, not on every cycle."""
        if cause != self._said.get(trouble):
            self._said[trouble] = cause
            if cause:
                log.warning(trouble, cause=cause)
            else:
                log.info("cleared", trouble=trouble)
