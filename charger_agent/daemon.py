"""The agent's shell: it reads the devices and the link, asks the logic, stores, and then acts."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Callable
from functools import partial

import structlog
from aiohttp import web

from charger_agent.hardware import Hardware
from charger_agent.home_assistant import HomeAssistant
from charger_agent.logic.agent import Agent
from charger_agent.logic.profile import Preferences
from charger_agent.logic.requests import Request
from charger_agent.logic.session import Session
from charger_agent.power_limit import open_limit
from charger_agent.settings import AgentSettings
from charger_agent.store import Store
from charger_agent.view import Controls, Snapshot
from charger_agent.web.app import LOGIN_SECONDS, PACKAGE, DriverPages
from hw.devices import open_devices
from protocol.link import Link
from protocol.messages import HELLO_SECONDS, Bill, Down, Hello, Refusal, Welcome
from protocol.parsing import InputError
from protocol.terms import Terms
from protocol.wire import decode_down, subscription
from service.clock import Clock
from service.tasks import supervise
from service.web.serving import serving
from service.web.site import Site

MOST_WAITING_MESSAGES = 1000
CLOCK_JUMP_SECONDS = 30
ANSWER_SECONDS = 2
"""How long a page waits for a change to be carried out and quoted."""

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
        self._title = settings.label or settings.charger
        self._controls = Controls(self._snapshot, self._submit)
        self._cycled = asyncio.Event()
        self._greeted_at = 0.0
        self._said: dict[str, str | None] = {}

    async def run(self) -> None:
        settings, now = self._settings, self._clock.now
        structlog.contextvars.bind_contextvars(charger=self._name)
        async with contextlib.AsyncExitStack() as stack:
            self._store = stack.enter_context(contextlib.closing(Store(settings.store)))
            self._load()
            devices = open_devices(settings.wired_wallbox, settings.meter, now)
            hardware = Hardware(*await stack.enter_async_context(devices))
            stack.push_async_callback(hardware.release)
            limit = open_limit(
                settings.power_limit, settings.broker, self._name, now, self._wake.set
            )
            limit_w = await stack.enter_async_context(limit)
            if settings.web:
                pages = self.pages(Site(PACKAGE, settings.web.password_file, LOGIN_SECONDS))
                await stack.enter_async_context(serving(pages, *settings.web.listen))
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(supervise("link", self.link.run))
                tasks.create_task(supervise("control", partial(self._loop, hardware, limit_w)))
                if settings.home_assistant:
                    home = HomeAssistant(
                        settings.home_assistant, self._name, self._title, self._controls
                    )
                    tasks.create_task(supervise("Home Assistant's link", home.link.run))
                    tasks.create_task(supervise("Home Assistant", home.run))

    def pages(self, site: Site) -> web.Application:
        return DriverPages(site, self._title, self._controls).application()

    def _snapshot(self) -> Snapshot:
        reachable = self.link.connected.is_set() and not self.link.being_ignored
        return Snapshot(self._clock.now(), self._agent, self._store, reachable, self.trouble)

    async def _submit(self, request: Request) -> None:
        self._store.leave_request(request)
        self._wake.set()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(ANSWER_SECONDS):
                await self._cycled.wait()
                while self._store.requests() or not self._quoted():
                    await self._cycled.wait()

    def _quoted(self) -> bool:
        view = self._snapshot()
        return (
            view.agent.current is None or view.agent.current.answered or not view.market_reachable
        )

    def _load(self) -> Agent:
        store = self._store
        sessions, preferences = store.sessions(billed=False), store.fact(Preferences)
        self._agent = Agent(self._settings.home, store.fact(Terms), sessions, preferences)
        return self._agent

    async def _loop(self, hardware: Hardware, limit_w: Callable[[], float]) -> None:
        # After a crash, memory may be ahead of the store. The store is what was said.
        agent, store = self._load(), self._store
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
            self._cycled.set()
            self._cycled.clear()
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
