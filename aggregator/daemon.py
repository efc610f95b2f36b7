"""The aggregator's shell: it opens the ledger and the link, and routes messages to markets."""

import asyncio
import contextlib
import random
from collections import defaultdict
from collections.abc import Awaitable, Callable
from functools import partial
from typing import TypeVar

import structlog
from aiohttp import web
from sqlalchemy.exc import DBAPIError, OperationalError

from aggregator.access.allowance import Allowance
from aggregator.access.embedded import embedded_broker
from aggregator.costs.from_settings import open_sources
from aggregator.ledger.chargers import EnrolledCharger, enrolment_version, load_chargers
from aggregator.ledger.database import DatabaseAwayError, open_database
from aggregator.ledger.lease import MarketLock, sole_server
from aggregator.ledger.lower_limits import lower_limits
from aggregator.ledger.markets import MarketLedger
from aggregator.ledger.orders import waiting_orders
from aggregator.ledger.prices import PriceLedger
from aggregator.mechanism import compile_kernels
from aggregator.runtime.market_loop import MarketLoop
from aggregator.runtime.status import Board
from aggregator.runtime.stored_market import Arrival, Desk
from aggregator.settings import AggregatorSettings, EmbeddedBroker, MarketSettings
from aggregator.web.app import LOGIN_SECONDS, PACKAGE, PUBLIC, OperatorPages
from aggregator.web.monitoring import Health
from protocol.link import Link
from protocol.messages import LONGEST_SENTENCE, Refusal
from protocol.parsing import InputError
from protocol.wire import charger_of, decode_up, subscription
from service.clock import Clock
from service.systemd import still_alive
from service.tasks import supervise
from service.terminal import printable
from service.web.serving import serving
from service.web.site import Site

LOOK_SECONDS = 0.5
"""How often the ledger is asked for new enrolments, limits and the operator's orders."""

T = TypeVar("T")

log = structlog.get_logger()


async def _patiently(step: Callable[[], Awaitable[T]]) -> T:
    """The ledger may be away at any step of starting up."""
    while True:
        try:
            return await step()
        except (DatabaseAwayError, OperationalError) as error:
            log.warning("waiting for the ledger", cause=str(getattr(error, "orig", error)))
            still_alive()
            await asyncio.sleep(random.uniform(1, 3))


class AggregatorDaemon:
    def __init__(self, settings: AggregatorSettings, clock: Clock) -> None:
        self._settings, self._clock = settings, clock
        self._loops: dict[str, MarketLoop] = {}
        self._chargers: dict[str, EnrolledCharger] = {}
        self._enrolments = -1
        self._allowances: defaultdict[str, Allowance] = defaultdict(Allowance)
        self._ledger_answers = True
        self.link: Link | None = None

    async def run(self) -> None:
        settings = self._settings
        async with contextlib.AsyncExitStack() as stack:
            self._engine = await _patiently(
                partial(asyncio.to_thread, open_database, settings.database)
            )
            stack.callback(self._engine.dispose)
            if settings.ledger:
                stack.enter_context(sole_server(settings.ledger))
            for market in settings.markets:
                self._loops[market.name] = await _patiently(partial(self._prepare, market))
            await _patiently(self._look_at_ledger)
            broker = settings.broker or await stack.enter_async_context(
                embedded_broker(
                    settings.embedded_broker or EmbeddedBroker(),
                    lambda name: self._chargers.get(name),
                )
            )
            topics = subscription("+", "up")
            self.link = link = Link(
                broker,
                "fairplug-aggregator",
                topics,
                self._on_message,
                may_send=self._serves,
                has_unread=self._has_unread,
            )
            if settings.web:
                site = Site(PACKAGE, settings.web.password_file, LOGIN_SECONDS, public=PUBLIC)
                pages, tls = self.pages(site), settings.web.tls()
                await stack.enter_async_context(serving(pages, *settings.web.listen, tls))
                log.info("serving the operator's page", url=settings.web.url)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(supervise("link", link.run))
                tasks.create_task(supervise("ledger", self._watch_ledger))
                for name, loop in self._loops.items():
                    tasks.create_task(supervise(name, partial(loop.run, link, self._markets_held)))

    def pages(self, site: Site) -> web.Application:
        """Once it is running."""
        boards = {name: loop.board for name, loop in self._loops.items()}

        def health() -> Health:
            connected = self.link is not None and self.link.connected.is_set()
            return Health(boards, connected, self._ledger_answers, self._clock.now())

        return OperatorPages(site, boards, self._engine, health).application()

    async def _prepare(self, market: MarketSettings) -> MarketLoop:
        log.info("preparing the market", market=market.name)
        still_alive()
        engine, now = self._engine, int(self._clock.now())
        prices = PriceLedger(engine, market.name)
        lease = MarketLock(engine, market.name, self._settings.lease_seconds)
        ledger = MarketLedger(engine, market.name, market.terms, lease.prove)
        await asyncio.to_thread(ledger.require_same_terms)
        costs, feed = await open_sources(market, prices, now, keep=True)
        await asyncio.to_thread(compile_kernels, market.rules.mechanism)
        desk = Desk(market.name, market.rules, ledger, costs, self._clock.uptime)
        return MarketLoop(desk, Board(market, costs, feed, now), lease, prices, self._clock)

    async def _watch_ledger(self) -> None:
        while True:
            await asyncio.sleep(LOOK_SECONDS)
            try:
                await self._look_at_ledger()
                self._ledger_answers = True
            except DBAPIError:
                self._ledger_answers = False
            still_alive()

    async def _look_at_ledger(self) -> None:
        if (
            version := await asyncio.to_thread(enrolment_version, self._engine)
        ) != self._enrolments:
            self._chargers = await asyncio.to_thread(load_chargers, self._engine)
            self._enrolments = version
            for name, loop in self._loops.items():
                loop.enrol([each for each in self._chargers.values() if each.market == name])
        limits = await asyncio.to_thread(lower_limits, self._engine, self._clock.now())
        for name, loop in self._loops.items():
            loop.set_lower_limit(limits.get(name))
        for market, order in await asyncio.to_thread(waiting_orders, self._engine):
            if market in self._loops and self._loops[market].lease.held:
                self._loops[market].order(order)

    def _markets_held(self) -> int:
        return sum(loop.lease.held for loop in self._loops.values())

    def _serves(self, name: str) -> bool:
        charger = self._chargers.get(name)
        loop = self._loops.get(charger.market) if charger and not charger.revoked else None
        return loop is not None and loop.lease.held

    def _has_unread(self, name: str) -> bool:
        return any(name in loop.unread for loop in self._loops.values())

    def _on_message(self, topic: str, payload: bytes) -> None:
        name, now = charger_of(topic), self._clock.now()
        if name not in self._chargers or self._chargers[name].revoked:
            if self._allowances[""].spend(now, 2**20):
                log.warning("a charger that is not enrolled was ignored", name=printable(name[:64]))
            return
        if not self._serves(name):
            return
        loop = self._loops[self._chargers[name].market]
        if not self._allowances[name].spend(now, len(payload)):
            loop.board.counts["messages_dropped"] += 1
            return
        try:
            loop.deliver(Arrival(now, name, decode_up(topic, payload)))
        except InputError as error:
            log.warning("message refused", charger=name, cause=printable(str(error)))
            loop.board.counts["messages_refused"] += 1
            if self.link:
                self.link.send(name, Refusal(str(error)[:LONGEST_SENTENCE]))
