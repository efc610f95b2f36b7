"""One market with its ledger: every step that blocks, for a worker thread."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import structlog
from sqlalchemy import Engine

from aggregator.ledger.markets import MarketLedger
from aggregator.market.market import Changes, Market, opening_state
from aggregator.market.rules import CostSource
from aggregator.mechanism import compile_kernels
from aggregator.settings import MarketSettings
from protocol.messages import Up, Update
from service.local_time import show_time

log = structlog.get_logger()


class Arrival(NamedTuple):
    at: float
    charger: str
    message: Up


class Desk:
    def __init__(self, settings: MarketSettings, engine: Engine, costs: CostSource) -> None:
        """Raises `InputError` if the ledger does not fit the settings."""
        self._settings, self._rules = settings, settings.rules
        self._log = log.bind(market=settings.name)
        self._ledger = MarketLedger(engine, settings.name, settings.terms)
        self._ledger.load()
        self._costs = costs
        compile_kernels(self._rules.mechanism)

    def open(self, now: float) -> Market:
        return Market(
            self._rules, self._costs, self._ledger.load() or opening_state(self._rules, now)
        )

    def step(self, market: Market, arrivals: Sequence[Arrival], now: float) -> Changes:
        """Apply `arrivals` and any gate due by `now`. What is returned has been stored."""
        started = time.perf_counter()
        for at, charger, message in arrivals:
            market.advance(at)  # First, since a gate may retire the session.
            if isinstance(message, Update) and not market.find(charger, message.session):
                self._recall(market, charger, message.session)
            market.receive(at, charger, message)
        market.advance(now)
        changes = market.take_changes()
        self._ledger.save(changes)
        changes.seconds = time.perf_counter() - started
        self._tell_operator(changes)
        return changes

    def _recall(self, market: Market, charger: str, session: str) -> None:
        if stored := self._ledger.session(charger, session):
            market.recall(stored)

    def _tell_operator(self, changes: Changes) -> None:
        for each in changes.cleared:
            start = show_time(self._rules.terms.start_of(each.slot), self._settings.timezone)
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
        for session in changes.billed:
            wh = session.metering.total_wh
            self._log.info("billed", charger=session.charger, session=session.id, wh=wh)
        for session in changes.checked:
            if session.differences:
                self._log.warning(
                    "the charger disputes its bill",
                    charger=session.charger,
                    session=session.id,
                    differences=session.differences,
                )
