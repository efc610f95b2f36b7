"""The agent's shell: it reads the devices and the link, asks the logic, stores, and then acts."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Callable
from functools import partial

import structlog

from charger_agent.hardware import Hardware
from charger_agent.logic.agent import Agent
from charger_agent.logic.session import Session
from charger_agent.power_limit import open_limit
from charger_agent.settings import AgentSettings
from charger_agent.store import Store
from hw.devices import open_devices
from protocol.link import Link
from protocol.messages import HELLO_SECONDS, Bill, Down, Hello, Refusal, Welcome
from protocol.parsing import InputError
from protocol.wire import decode_down, subscription
from service.clock import Clock
from service.tasks import supervise

MOST_WAITING_MESSAGES = 1000
CLOCK_JUMP_SECONDS = 30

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
        self.trouble: str | None = None
        self._greeted_at = 0.0
        self._said: dict[str, str | None] = {}

    async def run(self) -> None:
        settings, now = self._settings, self._clock.now
        structlog.contextvars.bind_contextvars(charger=self._name)
        async with contextlib.AsyncExitStack() as stack:
            store = stack.enter_context(contextlib.closing(Store(settings.store)))
            devices = open_devices(settings.wired_wallbox, settings.meter, now)
            hardware = Hardware(*await stack.enter_async_context(devices))
            stack.push_async_callback(hardware.release)
            limit = open_limit(
                settings.power_limit, settings.broker, self._name, now, self._wake.set
            )
            limit_w = await stack.enter_async_context(limit)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(supervise("link", self.link.run))
                tasks.create_task(
                    supervise("control", partial(self._loop, store, hardware, limit_w))
                )

    async def _loop(self, store: Store, hardware: Hardware, limit_w: Callable[[], float]) -> None:
        # After a crash, memory may be ahead of the store. The store is what was said.
        agent = Agent(self._settings.home, store.terms(), store.sessions(billed=False))
        for session in agent.sessions.values():
            self._post(session)
        while True:
            self._wake.clear()
            self._take_input(agent, store)
            now, (state, reading) = self._clock.now(), await hardware.look()
            if abs(self._clock.now() - now) > CLOCK_JUMP_SECONDS:
                # There is no telling on which side of the jump the meter was read.
                now, (state, reading) = self._clock.now(), await hardware.look()
            due = now + min(self._settings.poll_seconds, hardware.longest_silence)
            if state is not None:
                command = agent.observe(now, state, reading, limit_w())
                self._commit(agent, store)
                await hardware.carry_out(command, now)
                due = min(due, command.review_at)
                if self._said.get("state") != command.reason:
                    self._said["state"] = command.reason
                    log.info(command.reason.value, amps=command.amps)
            self._tell_of(hardware.trouble or (agent.current.trouble if agent.current else None))
            await self._clock.wait(due, self._wake)

    def _take_input(self, agent: Agent, store: Store) -> None:
        while self._inbox:
            message = self._inbox.popleft()
            if isinstance(message, Refusal):
                self._say("the aggregator refused a message", message.reason)
                continue
            if isinstance(message, Welcome):
                self.link.repeat(self._name, _HELLO, None)
            elif isinstance(message, Bill) and (stored := store.session(message.session)):
                agent.sessions.setdefault(stored.id, stored)
            agent.receive(message)
        requests = store.requests()
        for request in requests.values():
            agent.request(self._clock.now(), request)
        self._commit(agent, store, max(requests, default=None))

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

    def _tell_of(self, trouble: str | None) -> None:
        changed, self.trouble = trouble != self.trouble, trouble
        self._say("trouble", trouble)
        if changed or abs(self._clock.now() - self._greeted_at) >= HELLO_SECONDS:
            self._hello()

    def _hello(self) -> None:
        self._greeted_at = self._clock.now()
        self.link.repeat(self._name, _HELLO, Hello(self.trouble and self.trouble[:500]))

    def _on_message(self, topic: str, payload: bytes) -> None:
        try:
            self._inbox.append(decode_down(topic, payload))
            self._wake.set()
        except InputError as error:
            self._say("message ignored", str(error))

    def _say(self, matter: str, cause: str | None) -> None:
        """Log a matter when it begins or changes and when it ends, not on every cycle."""
        if cause != self._said.get(matter):
            self._said[matter] = cause
            if cause:
                log.warning(matter, cause=cause)
            else:
                log.info("cleared", matter=matter)
