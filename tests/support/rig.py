"""Real daemons in their own processes, on a shared clock that the test steps."""

import contextlib
import subprocess

from aggregator.ledger.database import open_database
from aggregator.ledger.markets import MarketLedger
from aggregator.settings import AggregatorSettings
from charger_agent.logic.session import Reason
from charger_agent.store import Store
from hw.sim.modbus_server import phoenix_with_meter, serve_tcp
from hw.sim.wallbox import Wallbox
from service.clock import SharedClock
from service.settings import load_settings
from tests.support.commands import command
from tests.support.settings import address, agent_file, aggregator_file, devices
from tests.support.waiting import until
from tests.support.world import at

FINE_SECONDS, COARSE_SECONDS = 5, 120
PAST_WH = 20
"""Steps stay fine this far past a stop, since the agent acts after it has polled."""


class WatchedWallbox(Wallbox):
    """A poll reads the meter and then the state. The clock may move on between the two."""

    polled_at = _metered_at = None

    @property
    def shown_wh(self):
        self._metered_at = self.now()
        return super().shown_wh

    @property
    def state(self):
        self.polled_at = self._metered_at
        return super().state


class Rig:
    def __init__(self, folder, broker, stack, hour, market):
        self.folder, self._broker, self._stack = folder, address(broker), stack
        self.clock = SharedClock(folder / "clock.json")
        self.clock.set(at(hour))
        self.wallboxes, self.processes, self._stores = {}, {}, {}
        file = aggregator_file(folder, market, broker=self._broker, clock_file="clock.json")
        settings = load_settings(file, AggregatorSettings)
        self.engine = open_database(settings.ledger)
        self._ledger = MarketLedger(self.engine, "street", settings.markets[0].terms)

    def start(self, name):
        program = ("aggregator", "serve") if name == "aggregator" else ("agent", "run")
        log = self._stack.enter_context((self.folder / f"{name}.log").open("a"))
        process = subprocess.Popen(
            command(*program, "-s", self.folder / f"{name}.yaml"), stderr=log
        )
        self.processes[name] = self._stack.enter_context(process)
        self._stack.callback(process.kill)

    def kill(self, name):
        self.processes[name].kill()
        self.processes.pop(name).wait()

    def log(self, name):
        return (self.folder / f"{name}.log").read_text()

    async def add_home(self, name, profile, **settings):
        self.wallboxes[name] = wallbox = WatchedWallbox(self.clock.now, meter_wh=2_000_000)
        port = await self._stack.enter_async_context(serve_tcp(phoenix_with_meter(wallbox)))
        agent_file(
            self.folder,
            name,
            charger=name,
            broker=self._broker,
            store=f"{name}.db",
            timezone="UTC",
            profile=[profile],
            poll_seconds=FINE_SECONDS,
            clock_file="clock.json",
            **devices(port),
            **settings,
        )
        store = contextlib.closing(Store(self.folder / f"{name}.db"))
        self._stores[name] = self._stack.enter_context(store)
        self.start(name)

    def sessions(self):
        state = self._ledger.load()
        return {session.charger: session for session in state.sessions} if state else {}

    async def run_until(self, hour):
        """Step the clock, to each stop and each gate, and let every process keep up."""
        while (now := self.clock.now()) < at(hour):
            to_gate = 3540 - now % 3600
            starting = now % 3600 < 2 * FINE_SECONDS
            step = FINE_SECONDS if starting else min(map(self._safe_step, self.wallboxes))
            self.clock.set(
                min(now + step, now + (to_gate if to_gate > 0 else to_gate + 60), at(hour))
            )
            await until(self._all_polled)
            if self.clock.now() % 3600 == 3540 and "aggregator" in self.processes:
                await until(self._all_commanded)

    def _safe_step(self, name):
        """One that passes no stop of this home's by more than a fine step."""
        wallbox, sessions = self.wallboxes[name], self._stores[name].sessions(billed=False)
        if not wallbox.power_w or not sessions or name not in self.processes:
            return COARSE_SECONDS
        session = sessions[-1]
        if session.reason is Reason.TRIAL or not session.car.amps:
            return FINE_SECONDS
        targets = session.plan.targets if session.plan else ()
        stops = [each.wh + session.metering.latest.outside_wh for each in targets]
        stops += [session.charge_now.until_wh] if session.charge_now else []
        wh = wallbox.meter_wh - session.metering.start_wh
        ahead = [3600 * (stop - wh) // wallbox.power_w for stop in stops if stop > wh - PAST_WH]
        return max(FINE_SECONDS, min([COARSE_SECONDS, *ahead]))

    def _all_polled(self):
        assert all(each.poll() is None for each in self.processes.values()), "a daemon died"
        running = (box for name, box in self.wallboxes.items() if name in self.processes)
        return all(box.polled_at == self.clock.now() for box in running)

    def _all_commanded(self):
        slot = self.clock.now() // 3600 + 1
        return (
            (state := self._ledger.load())
            and state.ratchet.next_slot > slot
            and all(
                each.unanswered is None for each in state.sessions if each.charger in self.processes
            )
        )


@contextlib.asynccontextmanager
async def open_rig(folder, broker, hour, **market):
    async with contextlib.AsyncExitStack() as stack:
        yield Rig(folder, broker, stack, hour, market)
