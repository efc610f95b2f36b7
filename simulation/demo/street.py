"""The street at work. The clock moves on only when every daemon has finished and been answered.

So a slow machine makes the day take longer, but does not change what happens in it.
"""

import asyncio
import contextlib
import math
import time
from collections import Counter
from collections.abc import AsyncIterator, Coroutine
from copy import copy
from dataclasses import dataclass, field
from pathlib import Path

from aggregator.costs.supply import SupplyModel
from aggregator.daemon import AggregatorDaemon
from aggregator.settings import AggregatorSettings
from charger_agent.daemon import AgentDaemon
from charger_agent.logic.stays import REPLUG_SECONDS
from charger_agent.settings import AgentSettings
from hw.sim.modbus_server import Units, phoenix_with_meter, serve_tcp
from hw.sim.personas import Sdm630
from hw.sim.wallbox import Wallbox
from service.address import free_port
from service.settings import load_settings
from service.tasks import running
from simulation.demo.cast import Cast, Resident
from simulation.demo.gauge import Gauge
from simulation.demo.post import Post
from simulation.demo.setup import POLL_SECONDS, limit_watts, write_agent, write_aggregator
from simulation.demo.stepped_daemon import StreetClock

STALL_SECONDS = 300
"""Real time after which a step that has not finished is taken to be stuck."""
TICK_SECONDS = 5
"""The clock's grain, and so the most by which a stop is late: 15 Wh at 11 kW."""


@dataclass
class Home:
    resident: Resident
    wallbox: Wallbox
    energy: Counter[int] = field(default_factory=Counter)
    """Watt-hours by slot, from the simulated meter itself."""

    @property
    def metered_wh(self) -> int:
        return self.wallbox.meter_wh - self.resident.meter_wh

    def devices(self) -> Units:
        units = phoenix_with_meter(self.wallbox)
        return units if self.resident.wiring.phases == 1 else {**units, 1: Sdm630(self.wallbox)}


@dataclass
class Neighbourhood:
    """The cars and wallboxes, whoever runs the daemons."""

    cast: Cast
    settings: AggregatorSettings
    folder: Path
    homes: list[Home]
    gauge: Gauge = field(init=False)
    supply: SupplyModel = field(init=False)

    def __post_init__(self) -> None:
        market = self.settings.markets[0]
        self.supply = SupplyModel(self.cast.prices, market.supply, market.terms, market.timezone)
        self.gauge = Gauge(limit_watts(self.cast))

    @property
    def watts(self) -> float:
        return sum(home.wallbox.power_w for home in self.homes)

    def note(self, start: float, end: float, watts: float) -> None:
        """A step, which began at `watts`. Nothing is commanded within one, so power only falls."""
        slot = self.settings.markets[0].terms.slot_at(start)
        solar = (self.supply.limit_watts(slot) or 0) - self.gauge.limit_watts
        self.gauge.note(max(watts, self.watts) - solar, end - start)
        for home in self.homes:
            home.energy[slot] += home.metered_wh - home.energy.total()

    @property
    def closes(self) -> int:
        """When the last agent has seen its car leave, and not come back."""
        return max(home.resident.leaves for home in self.homes) + 2 * POLL_SECONDS + REPLUG_SECONDS


@dataclass
class Street(Neighbourhood):
    clock: StreetClock
    aggregator: AggregatorDaemon
    agents: dict[str, AgentDaemon] = field(default_factory=dict)
    tasks: list[asyncio.Task[None]] = field(default_factory=list)
    post: Post = field(default_factory=Post)
    _turn: asyncio.Lock = field(default_factory=asyncio.Lock)

    async def step(self, latest: float = math.inf) -> None:
        """Move to the next moment at which anything happens, and let it happen."""
        async with self._turn:
            now, terms = self.clock.now(), self.settings.markets[0].terms
            arrivals = [_daily(home.resident.arrives, now) for home in self.homes]
            departures = [_daily(home.resident.leaves, now) for home in self.homes]
            latest = min(latest, terms.start_of(terms.slot_at(now) + 1))
            moment = max(now, min(latest, self.clock.next_alarm, *arrivals, *departures))
            watts = self.watts
            self.clock.move_to(moment := -(-moment // TICK_SECONDS) * TICK_SECONDS)
            self.note(now, moment, watts)
            for home, arrives, leaves in zip(self.homes, arrivals, departures, strict=True):
                if arrives <= moment and home.wallbox.car is None:
                    home.wallbox.plug_in(copy(home.resident.car))
                elif leaves <= moment:
                    home.wallbox.unplug()
            await self.settle()

    async def run_for(self, seconds: float) -> None:
        until = self.clock.now() + seconds
        while self.clock.now() < until:
            await self.step(until)

    async def toggle(self, home: Home) -> None:
        """Plug in or unplug, and live on until the agent has seen it and is sure."""
        seconds = POLL_SECONDS + 3 * TICK_SECONDS
        if home.wallbox.car:
            home.wallbox.unplug()
            seconds += REPLUG_SECONDS
        else:
            home.wallbox.plug_in(copy(home.resident.car))
        await self.run_for(seconds)

    async def settle(self) -> None:
        deadline = time.monotonic() + STALL_SECONDS
        while not self._at_rest():
            for task in self.tasks:
                if task.done():
                    raise task.exception() or RuntimeError("a daemon stopped")
            if time.monotonic() > deadline:
                raise TimeoutError("the street's daemons stopped answering each other")
            await asyncio.sleep(0.001)
        self.post.clear()

    def _at_rest(self) -> bool:
        links = [self.aggregator.link, *(agent.link for agent in self.agents.values())]
        loops = len(links) + 1  # The aggregator's second is its price feed.
        if any(topic.endswith("/lease") for topic, _ in self.post.sent - self.post.heard):
            return False
        return self.clock.asleep == loops and all(
            link and link.connected.is_set() and link.all_answered for link in links
        )


@contextlib.asynccontextmanager
async def open_street(cast: Cast, folder: Path) -> AsyncIterator[Street]:
    clock, port = StreetClock(cast.opens), free_port()
    settings = load_settings(write_aggregator(folder, cast, port), AggregatorSettings)
    street = Street(cast, settings, folder, [], clock, AggregatorDaemon(settings, clock))
    async with contextlib.AsyncExitStack() as stack:

        async def start(daemon: Coroutine[None, None, None]) -> None:
            street.tasks.append(await stack.enter_async_context(running(daemon)))

        files = {}
        for resident in cast.residents:
            street.homes.append(home := Home(resident, Wallbox(clock.now, resident.meter_wh)))
            modbus_port = await stack.enter_async_context(serve_tcp(home.devices()))
            files[resident.name] = write_agent(folder, cast, resident, port, modbus_port)
        await start(street.aggregator.run())
        await street.settle()
        assert street.aggregator.link is not None
        street.post.watch(street.aggregator.link)
        for name, file in files.items():
            street.agents[name] = AgentDaemon(load_settings(file, AgentSettings), clock)
            street.post.watch(street.agents[name].link)
            await start(street.agents[name].run())
        await street.settle()
        yield street


def _daily(first: int, now: float) -> float:
    """The next time after `now` of something that happens every day from `first` on."""
    return first + 86_400 * max(0, (now - first) // 86_400 + 1)
