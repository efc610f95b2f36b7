"""The aggregator's process: what `MarketLoop` does, by events."""

from collections.abc import Callable, Mapping

from aggregator.ledger.markets import MarketLedger
from aggregator.market.limit.shares import LowerLimit
from aggregator.market.market import Changes, Market
from aggregator.market.rules import Enrolment
from aggregator.runtime.publishing import post_sessions, post_step
from aggregator.runtime.stored_market import Arrival, Desk
from protocol.wire import charger_of, decode_up
from simulation.world.disks import CrashError, Hazard, empty_ledger
from simulation.world.events import Alarm
from simulation.world.network import Network, VirtualLink
from simulation.world.setup import MarketSetup

RESTART_SECONDS = 5


def raise_failures(changes: Changes) -> None:
    """The market passes over a session that it fails on. A simulation must not."""
    for _, error in changes.failures:
        raise error


class SimulatedAggregator:
    def __init__(
        self,
        network: Network,
        setup: MarketSetup,
        chargers: Mapping[str, Enrolment],
        hazard: Hazard,
    ) -> None:
        self._network, self._events, self._hazard = network, network.events, hazard
        self.setup, self.chargers = setup, chargers
        """To change the enrolments, give `chargers` a new mapping."""
        self.engine = empty_ledger()
        self.market: Market | None = None
        """None while the process is down."""
        self.on_step: list[Callable[[Changes], None]] = [raise_failures]
        self._inbox: list[Arrival] = []
        self._lower: LowerLimit | None = None
        self._alarm = Alarm(self._events, self._step)
        self._restart = Alarm(self._events, self.start)
        self.start()

    def lower_limit(self, lower: LowerLimit | None) -> None:
        """As from outside. It outlasts a restart."""
        self._lower = lower
        if self.market is not None:
            self._alarm.set(self._events.now)

    def start(self, setup: MarketSetup | None = None) -> None:
        """From the ledger alone, and with `setup` if the operator has changed the settings."""
        self.stop()
        self.setup = setup = setup or self.setup
        ledger = MarketLedger(self.engine, setup.name, setup.rules.terms, lambda _: self._hazard())
        ledger.require_same_terms()
        self._desk = Desk(setup.name, setup.rules, ledger, setup.costs, lambda: self._events.now)
        self.market = self._desk.open(self._events.now, self.chargers)
        self._link = VirtualLink(self._network, None, self._on_message)
        self._link.connect()
        post_sessions(self._link, self.market.sessions())
        self._alarm.set(self._events.now)

    def stop(self) -> None:
        """Kill it."""
        if self.market is not None:
            self._link.disconnect()
        self.market, self._inbox = None, []
        self._alarm.cancel()
        self._restart.cancel()

    def _on_message(self, topic: str, payload: bytes) -> None:
        self._inbox.append(Arrival(self._events.now, charger_of(topic), decode_up(topic, payload)))
        self._alarm.set(self._events.now)

    def _step(self) -> None:
        market, now = self.market, self._events.now
        assert market is not None
        arrivals, self._inbox = self._inbox, []
        self._desk.lower_limit = self._lower
        try:
            changes = self._desk.step(market, arrivals, now, self.chargers)
            for watch in self.on_step:
                watch(changes)
            self._hazard()
        except CrashError:
            self.stop()
            self._restart.set(now + RESTART_SECONDS)
            return
        post_step(self._link, arrivals, changes)
        self._alarm.set(market.next_step)
