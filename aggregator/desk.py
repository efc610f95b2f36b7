"""One market with its ledger: every step that blocks, for a worker thread."""

import time
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol

import structlog

from aggregator.market.market import Changes, Market, MarketState, opening_state
from aggregator.market.rules import CostSource, Enrolment, Rules
from aggregator.market.session import Session
from aggregator.market.settlement import Settle
from protocol.messages import Up, Update
from service.local_time import iso_utc

log = structlog.get_logger()


class Arrival(NamedTuple):
    at: float
    charger: str
    message: Up


class Ledger(Protocol):
    def load(self) -> MarketState | None: ...

    def session(self, charger: str, name: str) -> Session | None: ...

    def save(self, changes: Changes) -> None: ...


class Desk:
    def __init__(self, name: str, rules: Rules, ledger: Ledger, costs: CostSource) -> None:
        self._rules, self._ledger, self._costs = rules, ledger, costs
        self._log = log.bind(market=name)

    def open(self, now: float, chargers: Mapping[str, Enrolment]) -> Market:
        market = Market(
            self._rules, self._costs, self._ledger.load() or opening_state(self._rules, now)
        )
        market.enrol(chargers)
        return market

    def step(
        self,
        market: Market,
        arrivals: Sequence[Arrival],
        now: float,
        chargers: Mapping[str, Enrolment] | None = None,
        orders: Iterable[Settle] = (),
    ) -> Changes:
        """Apply `arrivals` and any gate due by `now`. What is returned has been stored."""
        started = time.perf_counter()
        if chargers is not None:
            market.enrol(chargers)
        for at, charger, message in arrivals:
            market.advance(at)  # First, since a gate may retire the session.
            if isinstance(message, Update) and not market.find(charger, message.session):
                self._recall(market, charger, message.session)
            market.receive(at, charger, message)
        market.advance(now)
        for order in orders:
            market.settle(now, order)
        changes = market.take_changes()
        self._ledger.save(changes)
        changes.seconds = time.perf_counter() - started
        self._tell_operator(changes)
        return changes

    def _recall(self, market: Market, charger: str, session: str) -> None:
        if stored := market.just_retired(charger, session) or self._ledger.session(
            charger, session
        ):
            market.recall(stored)

    def _tell_operator(self, changes: Changes) -> None:
        for each in changes.cleared:
            start = iso_utc(self._rules.terms.start_of(each.slot))
            event = "slot priced after its start" if each.missed else "slot cleared"
            self._log.info(
                event, slot=start, cars=each.cars, units=each.units, took=round(changes.seconds, 3)
            )
            if each.curtailed_cars:
                self._log.warning(
                    "the feeder limit cuts promises", slot=start, cars=each.curtailed_cars
                )
            if not each.costs.published:
                self._log.warning("no published price, so the slot runs on an estimate", slot=start)
        for session in changes.sessions.values():
            if session.held and session.bill is None and session.metering.left_at is not None:
                self._log.warning("held: see `settle`", session=session.id, cause=session.held)
        for session in changes.billed:
            wh = session.metering.total_wh
            self._log.info("billed", charger=session.charger, session=session.id, wh=wh)
        for session in changes.checked:
            if session.differences:
                self._log.warning(
                    "the bill is not verified by its charger",
                    charger=session.charger,
                    session=session.id,
                    differences=session.differences,
                )
