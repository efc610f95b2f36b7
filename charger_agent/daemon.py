"""The agent's shell: it reads the devices and the link, asks its desk, and then acts."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import structlog
from aiohttp import web

from charger_agent.desk import AgentDesk
from charger_agent.fuse import FuseGuard
from charger_agent.hardware import Hardware
from charger_agent.home_assistant import HomeAssistant
from charger_agent.house import LONGEST_POLL_SECONDS, HouseMeter, open_house
from charger_agent.logic.requests import Request
from charger_agent.plain_causes import IGNORED, STILL_CONNECTING
from charger_agent.power_limit import open_limit
from charger_agent.settings import AgentSettings
from charger_agent.store import Store
from charger_agent.view import Controls, Snapshot
from charger_agent.web.app import LOGIN_SECONDS, PACKAGE, DriverPages
from charger_agent.web.notifications import notification_routes
from charger_agent.wording import REASONS
from hw.devices import Workbench, open_devices
from protocol.link import Link
from protocol.messages import Down
from protocol.parsing import InputError
from protocol.wire import decode_down, subscription
from service.clock import Clock
from service.logs import Troubles
from service.systemd import still_alive
from service.tasks import supervise
from service.web.serving import serving
from service.web.site import Site

if TYPE_CHECKING:
    from charger_agent.notify.courier import Courier

MAX_WAITING_MESSAGES = 1000
CLOCK_JUMP_SECONDS = 30
ANSWER_SECONDS = 2
"""How long a page waits for a change to be carried out and quoted."""

log = structlog.get_logger()


class AgentDaemon:
    def __init__(self, settings: AgentSettings, clock: Clock) -> None:
        self._settings, self._clock, self._name = settings, clock, settings.charger
        topics = subscription(self._name, "down")
        self.link = Link(settings.broker, "fairplug-agent", topics, self._on_message, self._greet)
        self._inbox: deque[Down] = deque(maxlen=MAX_WAITING_MESSAGES)
        self._wake, self._cycled = asyncio.Event(), asyncio.Event()
        self._title = settings.label or settings.charger
        self._controls = Controls(self.snapshot, self._submit)
        self._troubles = Troubles()
        self._courier: Courier | None = None
        self._house_meter = HouseMeter()
        fuse = settings.house.fuse if settings.house else None
        self.fuse = FuseGuard(fuse, settings.wiring, clock.uptime()) if fuse else None

    async def run(self) -> None:
        settings, now = self._settings, self._clock.now
        structlog.contextvars.bind_contextvars(charger=self._name)
        async with contextlib.AsyncExitStack() as stack:
            self._open_desk(stack.enter_context(contextlib.closing(Store(settings.store))))
            self._courier = self._open_courier()
            tls = settings.web.tls() if settings.web else None
            bench = Workbench(stack, now)
            devices = open_devices(settings.wired_wallbox, settings.meter, now, bench)
            cars = settings.home.cars
            wants_percent = any(car.battery_kwh and not car.charge_topic for car in cars)
            hardware = Hardware(*await stack.enter_async_context(devices), wants_percent)
            stack.push_async_callback(hardware.release)
            if settings.house:
                house = open_house(settings.house, settings.broker, bench, self._wake.set)
                self._house_meter = await stack.enter_async_context(house)
            limit = open_limit(settings.power_limit, settings.broker, now, self._wake.set)
            limit_w = await stack.enter_async_context(limit)
            if settings.web:
                pages = self.pages(Site(PACKAGE, settings.web.password_file, LOGIN_SECONDS))
                await stack.enter_async_context(serving(pages, *settings.web.listen, tls))
                log.info("serving the driver's page", url=settings.web.url)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(supervise("link", self.link.run))
                tasks.create_task(supervise("control", partial(self._loop, hardware, limit_w)))
                if any(car.charge_topic for car in cars):
                    tasks.create_task(supervise("the car's charge", self._charge_link().run))
                if self._courier:
                    tell = partial(self._courier.run, self._cycled.wait)
                    tasks.create_task(supervise("notifications", tell))
                if settings.home_assistant:
                    home = HomeAssistant(
                        settings.home_assistant, self._name, self._title, self._controls
                    )
                    tasks.create_task(supervise("Home Assistant's link", home.link.run))
                    tasks.create_task(supervise("Home Assistant", home.run))

    def pages(self, site: Site) -> web.Application:
        site.language = self._settings.language or "browser"
        app = DriverPages(site, self._title, self._controls).application()
        app.add_routes(notification_routes(site, self._courier))
        return app

    def snapshot(self) -> Snapshot:
        desk, link, market_trouble = self._desk, self.link, None
        if not link.connected.is_set():
            market_trouble = link.problem or STILL_CONNECTING
        elif link.being_ignored:
            market_trouble = IGNORED
        now = self._clock.now() + desk.time.offset
        return Snapshot(
            now, desk.agent, desk.store, desk.wallbox_answers, desk.trouble, market_trouble
        )

    def _charge_link(self) -> Link:
        from charger_agent.charge_topic import charge_link  # Few homes need it.

        def hear(car: int, percent: float | None, live: bool) -> None:
            self._desk.agent.hear_charge(self.snapshot().now, car, percent, live)
            self._wake.set()

        settings = self._settings
        at_home = settings.home_assistant.broker if settings.home_assistant else settings.broker
        return charge_link(settings.home.cars, settings.charge_broker or at_home, hear)

    def _open_courier(self) -> "Courier | None":
        if (notify := self._settings.notify) is None:
            return None
        from charger_agent.notify.courier import Courier  # It takes memory.

        return Courier(notify, self._title, self.snapshot, self._settings.language)

    def _open_desk(self, store: Store) -> None:
        self._desk = AgentDesk(self._name, self._settings.home, store, self.link, self._clock)

    async def _loop(self, hardware: Hardware, limit_w: Callable[[], float]) -> None:
        # After a crash, memory may be half changed. The store is what was said.
        self._open_desk(self._desk.store)
        desk, clock, reason = self._desk, self._clock, None
        while True:
            self._wake.clear()
            while self._inbox:
                desk.receive(clock.now(), self._inbox.popleft())
            house = await self._house_meter.fresh()
            now, (state, reading) = clock.now(), await hardware.look()
            if abs(clock.now() - now) > CLOCK_JUMP_SECONDS:
                # There is no telling on which side of the jump the meter was read.
                now, (state, reading) = clock.now(), await hardware.look()
            desk.tenant.hold_seconds = hardware.hold_seconds
            most_w, trouble, due = limit_w(), hardware.trouble, now + self._settings.poll_seconds
            if fuse := self.fuse:
                car = desk.believed(reading)
                most_w = min(most_w, fuse.limit_w(clock.uptime(), house, state, car))
                trouble = "; ".join(filter(None, (trouble, self._house_trouble(fuse)))) or None
            if self._settings.house:
                due = min(due, now + LONGEST_POLL_SECONDS)
            command = desk.cycle(now, state, reading, most_w, trouble, hardware.withholding, house)
            if command:
                if await hardware.carry_out(command, now):
                    desk.carried_out(command)
                    if fuse:
                        fuse.note_offer(clock.uptime(), command.amps)
                due = min(due, command.review_at - desk.time.offset)
                if reason is not command.reason:
                    log.info(REASONS[reason := command.reason], amps=command.amps)
            still_alive()
            self._cycled.set()
            self._cycled.clear()
            await clock.wait(min(due, now + hardware.longest_silence), self._wake)

    def _house_trouble(self, fuse: FuseGuard) -> str | None:
        cause = self._house_meter.problem
        return f"{fuse.trouble}: {cause}" if fuse.trouble and cause else fuse.trouble

    async def _submit(self, request: Request) -> None:
        self._desk.store.leave_request(request)
        self._wake.set()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(ANSWER_SECONDS):
                await self._cycled.wait()
                while self._desk.store.requests() or not self._quoted():
                    await self._cycled.wait()

    def _quoted(self) -> bool:
        view = self.snapshot()
        session = view.agent.current
        return session is None or session.answered or view.market_trouble is not None

    def _greet(self) -> None:
        self._desk.greet(self._clock.now())

    def _on_message(self, topic: str, payload: bytes) -> None:
        try:
            self._inbox.append(decode_down(topic, payload))
            self._wake.set()
        except InputError as error:
            self._troubles.note("message ignored", str(error))
