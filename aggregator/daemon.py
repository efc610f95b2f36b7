"""The aggregator's shell: it routes messages to their markets, and sends what has been stored.

Each market takes its messages and gates in order on a worker thread, so that clearing and the
ledger never block the event loop.
"""

import asyncio
import contextlib
import secrets
from collections.abc import Iterable
from functools import partial

import structlog
from aiohttp import web

from aggregator.board import Board
from aggregator.broker import embedded_broker
from aggregator.desk import Arrival, Desk
from aggregator.ledger.database import open_database
from aggregator.ledger.prices import PriceLedger
from aggregator.market.session import Session
from aggregator.settings import AggregatorSettings, EmbeddedBroker
from aggregator.sources import open_sources
from aggregator.web.app import LOGIN_SECONDS, PACKAGE, PUBLIC, OperatorPages
from protocol.link import Link
from protocol.messages import Hello, Receipt, Refusal
from protocol.parsing import InputError
from protocol.wire import charger_of, decode_up, subscription
from service.clock import Clock
from service.tasks import supervise
from service.terminal import printable
from service.web.serving import serving
from service.web.site import Site

log = structlog.get_logger()


class MarketLoop:
    def __init__(self, desk: Desk, board: Board, clock: Clock) -> None:
        self._desk, self.board, self._clock = desk, board, clock
        self._inbox: list[Arrival] = []
        self._wake = asyncio.Event()

    def deliver(self, arrival: Arrival) -> None:
        self.board.hear(*arrival)
        self._inbox.append(arrival)
        self._wake.set()

    async def run(self, link: Link) -> None:
        # After a crash, memory may be ahead of the ledger. The ledger is what was said.
        market = await asyncio.to_thread(self._desk.open, self._clock.now())
        _post(link, market.sessions())
        for session in market.sessions():
            self.board.show(session)
        while True:
            self._wake.clear()
            arrivals, self._inbox = self._inbox, []
            changes = await asyncio.to_thread(self._desk.step, market, arrivals, self._clock.now())
            for charger, reply in changes.replies:
                link.send(charger, reply)
                if isinstance(reply, Refusal):
                    log.warning("message refused", charger=charger, cause=reply.reason)
                elif isinstance(reply, Receipt) and reply.problem:
                    log.warning("report refused", charger=charger, cause=reply.problem)
            for arrival in arrivals:
                if isinstance(arrival.message, Hello):
                    link.repeat_now(arrival.charger)
            _post(link, changes.sessions.values())
            self.board.take(changes)
            self.board.next_gate = market.next_gate
            await self._clock.wait(market.next_gate, self._wake)


def _post(link: Link, sessions: Iterable[Session]) -> None:
    for session in sessions:
        link.repeat(session.charger, session.id, session.unanswered)


class AggregatorDaemon:
    def __init__(self, settings: AggregatorSettings, clock: Clock) -> None:
        self._settings, self._clock = settings, clock
        self._loop_of: dict[str, MarketLoop] = {}
        self._boards: dict[str, Board] = {}
        self.link: Link | None = None

    async def run(self) -> None:
        settings = self._settings
        async with contextlib.AsyncExitStack() as stack:
            self._engine = engine = await asyncio.to_thread(open_database, settings.ledger)
            stack.callback(engine.dispose)
            loops = {}
            for market in settings.markets:
                log.info("preparing the market", market=market.name)
                prices, now = PriceLedger(engine, market.name), int(self._clock.now())
                costs, feed = await open_sources(market, prices, now, keep=True)
                desk = await asyncio.to_thread(Desk, market, engine, costs)
                loops[market.name] = loop = MarketLoop(
                    desk, Board(market, costs, feed, now), self._clock
                )
                self._boards[market.name] = loop.board
                self._loop_of |= {charger.name: loop for charger in market.enrolled}
            broker = settings.broker or await stack.enter_async_context(
                embedded_broker(settings.embedded_broker or EmbeddedBroker())
            )
            client_id = f"fairplug-aggregator-{secrets.token_hex(4)}"
            self.link = link = Link(broker, client_id, subscription("+", "up"), self._on_message)
            if settings.web:
                site = Site(PACKAGE, settings.web.password_file, LOGIN_SECONDS, public=PUBLIC)
                await stack.enter_async_context(serving(self.pages(site), *settings.web.listen))
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(supervise("link", link.run))
                for name, loop in loops.items():
                    tasks.create_task(supervise(name, partial(loop.run, link)))
                    tasks.create_task(supervise(name, partial(loop.board.feed.run, self._clock)))

    def pages(self, site: Site) -> web.Application:
        """Once it is running."""
        assert self.link is not None
        connected = self.link.connected.is_set
        return OperatorPages(
            site, self._boards, self._engine, self._clock.now, connected
        ).application()

    def _on_message(self, topic: str, payload: bytes) -> None:
        charger = charger_of(topic)
        try:
            if charger not in self._loop_of:
                raise InputError("this charger is not listed under `chargers` in any market")
            arrival = Arrival(self._clock.now(), charger, decode_up(topic, payload))
        except InputError as error:
            log.warning(
                "message refused", charger=printable(charger[:64]), cause=printable(str(error))
            )
            if charger in self._loop_of:
                self._loop_of[charger].board.counts["messages_refused"] += 1
            if self.link:
                self.link.send(charger, Refusal(str(error)[:500]))
        else:
            self._loop_of[charger].deliver(arrival)
