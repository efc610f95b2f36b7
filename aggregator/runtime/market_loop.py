"""One market in a running aggregator: it holds the lease, and sends what has been stored.

Messages and gates are taken in order on a worker thread, so that clearing and the ledger never
block the event loop.
"""

import asyncio
import contextlib
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import structlog
from sqlalchemy.exc import DBAPIError

from aggregator.ledger.chargers import EnrolledCharger
from aggregator.ledger.lease import LeaseLostError, MarketLock
from aggregator.ledger.prices import PriceLedger
from aggregator.market.limit.shares import LowerLimit
from aggregator.market.rules import Enrolment
from aggregator.market.settlement import Settle
from aggregator.runtime.publishing import post_sessions, post_step
from aggregator.runtime.status import Board
from aggregator.runtime.stored_market import Arrival, Desk
from protocol.cancellation import raise_if_cancelled
from protocol.link import Link
from protocol.messages import Receipt, Refusal
from service.clock import Clock
from service.local_time import iso_utc
from service.tasks import supervise

STANDBY_SECONDS = 1.0

T = TypeVar("T")

log = structlog.get_logger()


class MarketLoop:
    def __init__(
        self, desk: Desk, board: Board, lease: MarketLock, prices: PriceLedger, clock: Clock
    ) -> None:
        self._desk = desk
        self.board = board
        self.lease = lease
        self._prices = prices
        self._clock = clock
        self._last_trouble: str | None = None
        self._ran_it = False
        self._inbox: list[Arrival] = []
        self.unread: set[str] = set()
        """Chargers with a message in the inbox or in the step under way."""
        self._orders: set[Settle] = set()
        self._chargers: dict[str, Enrolment] = {}
        self._wake = asyncio.Event()

    def deliver(self, arrival: Arrival) -> None:
        self.board.hear(*arrival)
        self._inbox.append(arrival)
        self.unread.add(arrival.charger)
        self._wake.set()

    def order(self, order: Settle) -> None:
        self._orders.add(order)
        self._wake.set()

    def enrol(self, chargers: list[EnrolledCharger]) -> None:
        self._chargers = {c.name: c.enrolment for c in chargers if not c.revoked}
        self.board.enrol(chargers)
        self._wake.set()

    def set_lower_limit(self, lower: LowerLimit | None) -> None:
        if lower != self._desk.lower_limit:
            self._desk.lower_limit = self.board.lower_limit = lower
            name = self.board.settings.name
            if lower is None:
                log.info("the limit from outside has ended", market=name)
            else:
                kw, until = lower.watts / 1000, iso_utc(lower.until)
                log.info("a limit from outside holds", market=name, kw=kw, until=until)
            self._wake.set()

    async def run(self, link: Link, markets_held: Callable[[], int]) -> None:
        name = self.board.settings.name
        while True:
            try:
                if await _in_thread(self.lease.acquire):
                    await asyncio.create_task(self._hold(link))
                else:
                    self._stand_by()
            except* LeaseLostError:
                self._stand_by()
            except* DBAPIError as errors:
                cause = str(getattr(errors.exceptions[0], "orig", ""))
                if cause != self._last_trouble:
                    log.error("the ledger is unavailable", market=name, cause=cause)
                self._last_trouble = cause
            # A task group that is failing already swallows a cancellation.
            raise_if_cancelled()
            # The busier a process is, the less often it asks, which spreads the markets.
            await asyncio.sleep(STANDBY_SECONDS * min(5, 1 + markets_held()))

    def _stand_by(self) -> None:
        """A process frozen within a write wakes to a dead connection, and only then finds out."""
        if self._ran_it:
            log.warning("another process has taken the market", market=self.board.settings.name)
        self._ran_it = False
        self.board.elsewhere = True

    async def _hold(self, link: Link) -> None:
        self._ran_it = True
        try:
            self.board.take_over(self._clock.now())
            self._last_trouble = None
            log.info("running the market", market=self.board.settings.name)
            self.board.feed.supply.prices = await _in_thread(self._prices.load)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(supervise("price feed", lambda: self.board.feed.run(self._clock)))
                tasks.create_task(self._keep_lease())
                tasks.create_task(self._serve(link))
        finally:
            self.board.watch.note(None, self._clock.now())
            self._inbox.clear()
            self.unread.clear()
            self._orders.clear()
            for charger in self.board.chargers:
                link.forget(charger)
            with contextlib.suppress(DBAPIError):
                await _in_thread(self.lease.release)

    async def _keep_lease(self) -> None:
        while True:
            await asyncio.sleep(self.lease.seconds / 4)
            await _in_thread(self.lease.renew)

    async def _serve(self, link: Link) -> None:
        # After a crash, memory may be ahead of the ledger. The ledger is what was said.
        market = await _in_thread(partial(self._desk.open, self._clock.now(), self._chargers))
        self.board.show_only(market.sessions())
        post_sessions(link, market.sessions())
        while True:
            self._wake.clear()
            arrivals, self._inbox = self._inbox, []
            orders, self._orders = self._orders, set()
            changes = await _in_thread(
                partial(
                    self._desk.step, market, arrivals, self._clock.now(), self._chargers, orders
                )
            )
            post_step(link, arrivals, changes)
            for charger, reply in changes.replies:
                if isinstance(reply, Refusal):
                    log.warning("message refused", charger=charger, cause=reply.reason)
                elif isinstance(reply, Receipt) and reply.problem:
                    log.warning("report refused", charger=charger, cause=reply.problem)
            self.unread = {each.charger for each in self._inbox}
            self.board.take(changes)
            self.board.watch.note(changes.power, self._clock.now())
            self.board.next_gate = market.next_gate
            await self._clock.wait(market.next_step, self._wake)


async def _in_thread(work: Callable[[], T]) -> T:
    """A thread cannot be cancelled. Left behind, it could write under the next lease."""
    task = asyncio.create_task(asyncio.to_thread(work))
    try:
        return await asyncio.shield(task)
    except asyncio.CancelledError:
        await asyncio.gather(task, return_exceptions=True)
        raise
