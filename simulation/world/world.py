"""The homes, the aggregator and the network between them."""

from collections import Counter
from collections.abc import Mapping
from typing import Self

from aggregator.access.cap import enrolment_for
from aggregator.ledger.bills import BillFilter, IssuedBill, find_bills
from aggregator.ledger.dividends import dividends_by_household
from simulation.world.disks import Hazard, no_hazard
from simulation.world.events import Action, Events
from simulation.world.home import SimulatedHome
from simulation.world.network import Delays, Network, instant
from simulation.world.server import SimulatedAggregator
from simulation.world.setup import HOUR, MONDAY, HomeSetup, MarketSetup


class World:
    """Times are Unix seconds. Everything is switched on at `start`."""

    def __init__(
        self,
        market: MarketSetup,
        homes: Mapping[str, HomeSetup],
        start: float = MONDAY - HOUR,
        *,
        delays: Delays = instant,
        hazard: Hazard = no_hazard,
    ) -> None:
        self._events = Events(start)
        network = Network(self._events, delays)
        chargers = {
            name: each.enrolment or enrolment_for(market.rules.terms, name)
            for name, each in homes.items()
        }
        self.aggregator = SimulatedAggregator(network, market, chargers, hazard)
        self.homes = {
            name: SimulatedHome(name, each, network, hazard) for name, each in homes.items()
        }

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        """Free the databases, whose memory the garbage collector does not count."""
        self.aggregator.engine.dispose()
        for home in self.homes.values():
            home.store.close()

    @property
    def now(self) -> float:
        return self._events.now

    def at(self, moment: float, action: Action) -> None:
        self._events.at(moment, action)

    def run_until(self, moment: float) -> None:
        self._events.run_until(moment)

    def bills(self, name: str | None = None) -> list[IssuedBill]:
        """From the ledger, with their corrections."""
        return list(find_bills(self.aggregator.engine, BillFilter(charger=name)))

    def dividends(self) -> Counter[str]:
        """From the ledger: the millionths that each household has earned."""
        return dividends_by_household(self.aggregator.engine, self.aggregator.setup.name)
