"""One market with its ledger: every step that blocks, for a worker thread."""

import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol

import structlog
from msgspec.structs import replace

from aggregator.market.limit.shares import LowerLimit
from aggregator.market.market import Changes, Key, Market, MarketState, opening_state
from aggregator.market.rules import CostSource, Enrolment, Rules
from aggregator.market.session import MarketSession, Phase
from aggregator.market.settlement import Settle
from aggregator.mechanism import CostCurve
from protocol.billing import is_empty
from protocol.messages import MAX_CORRECTIONS, Correction, Up, Update, Welcome
from service.local_time import iso_utc

log = structlog.get_logger()


class Arrival(NamedTuple):
    at: float
    charger: str
    message: Up


class Ledger(Protocol):
    def load(self) -> MarketState | None: ...

    def sessions(self, wanted: Collection[Key]) -> dict[Key, MarketSession]: ...

    def costs(self, wanted: Collection[int]) -> dict[int, CostCurve]: ...

    def corrections(self, chargers: Collection[str]) -> dict[str, list[Correction]]: ...

    def save(self, changes: Changes) -> None: ...


class Desk:
    def __init__(
        self,
        name: str,
        rules: Rules,
        ledger: Ledger,
        costs: CostSource,
        uptime: Callable[[], float] | None = None,
    ) -> None:
        self._rules, self._ledger, self._costs, self._uptime = rules, ledger, costs, uptime
        self.lower_limit: LowerLimit | None = None
        """From outside. The next step applies it."""
        self._log = log.bind(market=name)

    def open(self, now: float, chargers: Mapping[str, Enrolment]) -> Market:
        state = self._ledger.load() or opening_state(self._rules, now)
        market = Market(self._rules, self._costs, state, self._ledger.costs, self._uptime)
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
        stored = self._stored_sessions(market, arrivals)
        for at, charger, message in arrivals:
            market.advance(at)  # First, since a gate may retire the session.
            if isinstance(message, Update) and not market.find(charger, message.session):
                key = (charger, message.session)
                if known := market.just_retired(*key) or stored.get(key):
                    market.recall(known)
            market.receive(at, charger, message)
        market.advance(now)
        for order in orders:
            market.settle(now, order)
        market.settle_revoked(now)
        market.lower_limit(now, self.lower_limit)
        market.lend(now)
        changes = market.take_changes()
        self._ledger.save(changes)
        self._attach_corrections(changes)
        changes.seconds = time.perf_counter() - started
        self._tell_operator(changes)
        return changes

    def _stored_sessions(
        self, market: Market, arrivals: Sequence[Arrival]
    ) -> dict[Key, MarketSession]:
        """Asked for together, as every plug-in names a session that the market does not hold."""
        unknown = {
            (charger, message.session)
            for _, charger, message in arrivals
            if isinstance(message, Update) and not market.find(charger, message.session)
        }
        return self._ledger.sessions(unknown) if unknown else {}

    def _attach_corrections(self, changes: Changes) -> None:
        """They are read from the ledger, as the operator adds them from another process."""
        greeted = {charger for charger, reply in changes.replies if isinstance(reply, Welcome)}
        entries = self._ledger.corrections(greeted) if greeted else {}
        for index, (charger, reply) in enumerate(changes.replies):
            if isinstance(reply, Welcome) and charger in entries:
                latest = tuple(entries[charger][-MAX_CORRECTIONS:])
                changes.replies[index] = charger, replace(reply, corrections=latest)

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
            if session.phase is Phase.HELD:
                self._log.warning("held: see `settle`", session=session.id, cause=session.held)
        for session in changes.billed:
            if session.bill and not is_empty(session.bill):
                wh = session.metering.total_wh
                self._log.info("billed", charger=session.charger, session=session.id, wh=wh)
        for (charger, name), error in changes.failures:
            self._log.error(
                "a session was passed over", charger=charger, session=name, exc_info=error
            )
        for session in changes.checked:
            if session.doubts:
                self._log.warning(
                    "the bill is not verified by its charger",
                    charger=session.charger,
                    session=session.id,
                    differences=session.doubts,
                )
