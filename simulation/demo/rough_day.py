"""The demo's day with every daemon in its own process, killed at moments that the seed chooses."""

import asyncio
import contextlib
import random
import signal
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from rich.console import Console
from sqlalchemy import Engine

from aggregator.ledger.bills import find_bills
from aggregator.ledger.database import open_database
from aggregator.mechanism import compile_kernels
from aggregator.settings import AggregatorSettings
from charger_agent.store import Store
from hw.sim.modbus_server import serve_tcp
from hw.sim.wallbox import Wallbox
from protocol.terms import Terms
from service.address import free_port
from service.clock import SharedClock
from service.settings import load_settings
from simulation.demo.cast import Cast
from simulation.demo.results import Results, gather
from simulation.demo.screen import results_view
from simulation.demo.setup import write_agent, write_aggregator
from simulation.demo.street import Home, Neighbourhood

SPEED = 1200
"""For 12 homes or fewer. More share the same cores, so their clock is slower."""
LOOK_SECONDS = 0.02
PATIENCE_SECONDS = 300


@dataclass
class Machines:
    folder: Path
    commands: dict[str, list[str]] = field(default_factory=dict)
    _running: dict[str, asyncio.subprocess.Process] = field(default_factory=dict)
    _cables: dict[str, contextlib.AsyncExitStack] = field(default_factory=dict)

    async def start(self, name: str) -> None:
        if name not in self._running:
            with (self.folder / f"{name}.log").open("a") as log:
                arguments = (sys.executable, "-m", *self.commands[name])
                self._running[name] = await asyncio.create_subprocess_exec(
                    *arguments, stdout=log, stderr=log
                )

    async def restart(self, name: str) -> None:
        """Returns once a daemon has said something, and so is past its slow imports."""
        if name not in self._running:
            log = self.folder / f"{name}.log"
            size = log.stat().st_size
            await self.start(name)
            await _until(lambda: name == "broker" or log.stat().st_size > size)

    async def kill(self, name: str) -> None:
        if process := self._running.pop(name, None):
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.wait()

    async def connect(self, home: Home, port: int = 0) -> int:
        await self.cut(home.resident.name)
        self._cables[home.resident.name] = cable = contextlib.AsyncExitStack()
        return await cable.enter_async_context(serve_tcp(home.devices(), port=port))

    async def cut(self, name: str) -> None:
        if cable := self._cables.pop(name, None):
            await cable.aclose()

    async def stop(self) -> None:
        for name in list(self._running):
            await self.kill(name)
        for name in list(self._cables):
            await self.cut(name)


async def rough_day(
    cast: Cast, folder: Path, seed: int, screen: Console | None
) -> tuple[Results, int]:
    """The results, and how many faults were injected."""
    clock = SharedClock(folder / "clock.json")
    machines = Machines(folder)
    port = free_port()
    clock.set(cast.opens)
    way = {"broker": {"host": "127.0.0.1", "port": port}, "embedded_broker": None}
    file = write_aggregator(folder, cast, port, clock_file="clock.json", **way)
    street = Neighbourhood(cast, load_settings(file, AggregatorSettings), folder, [])
    compile_kernels(street.settings.markets[0].rules.mechanism)
    machines.commands["broker"] = ["simulation.demo.loose_broker", str(port)]
    machines.commands["aggregator"] = ["aggregator", "serve", "-s", str(file)]
    if task := asyncio.current_task():
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
    try:
        ports = {}
        for resident in cast.residents:
            street.homes.append(home := Home(resident, Wallbox(clock.now, resident.meter_wh)))
            ports[resident.name] = await machines.connect(home)
            file = write_agent(
                folder, cast, resident, port, ports[resident.name], clock_file="clock.json"
            )
            Store(file.with_suffix(".db")).close()
            machines.commands[resident.name] = ["charger_agent", "run", "-s", str(file)]
        for name in machines.commands:
            await machines.start(name)
        await _until(
            lambda: all(_in_store(street, h, lambda s: s.fact(Terms)) for h in street.homes)
        )

        clock.set(cast.opens, _speed(street))
        faults = await _live(street, clock, machines, ports, random.Random(seed))
        clock.set(clock.now(), SPEED / 20)
        engine = open_database(street.settings.database)
        await _until(lambda: _all_billed(street, engine))
    finally:
        await machines.stop()
    results = gather(street)
    if screen:
        screen.print(results_view(street, results), f"Faults   {faults} injected")
    return results, faults


async def _live(
    street: Neighbourhood,
    clock: SharedClock,
    machines: Machines,
    ports: dict[str, int],
    chance: random.Random,
) -> int:
    homes = {home.resident.name: home for home in street.homes}
    victims = [("kill", "aggregator"), ("kill", "broker")] * 2
    victims += [
        (deed, chance.choice(list(homes))) for deed in ("kill", "cut") * max(2, len(homes) // 3)
    ]
    events = []
    for deed, name in victims:
        moment = chance.uniform(street.cast.opens + 3600, street.closes)
        events += [(moment, deed, name), (moment + chance.uniform(60, 3600), f"undo {deed}", name)]
    for name, home in homes.items():
        events += [(home.resident.arrives, "plug", name), (home.resident.leaves, "unplug", name)]

    terms = street.settings.markets[0].terms
    for moment, deed, name in sorted(events):
        while (now := clock.now()) < moment:
            for home in street.homes:
                home.energy[terms.slot_at(now)] += home.metered_wh - home.energy.total()
            await asyncio.sleep(LOOK_SECONDS)
        if deed == "plug":
            homes[name].wallbox.plug_in(homes[name].resident.car)
        elif deed == "unplug":
            homes[name].wallbox.unplug()
        elif deed == "undo cut":
            await machines.connect(homes[name], ports[name])
        elif deed == "undo kill":
            # At this speed, the seconds that a process takes to start would be hours.
            clock.set(clock.now())
            await machines.restart(name)
            clock.set(clock.now(), _speed(street))
        else:
            await {"kill": machines.kill, "cut": machines.cut}[deed](name)
    return len(victims)


def _speed(street: Neighbourhood) -> float:
    return SPEED * min(1, 12 / len(street.homes))


def _in_store(street: Neighbourhood, home: Home, question: Callable[[Store], object]) -> bool:
    with contextlib.closing(Store(street.folder / f"{home.resident.name}.db")) as store:
        return bool(question(store))


def _all_billed(street: Neighbourhood, engine: Engine) -> bool:
    def done(store: Store) -> bool:
        return bool(store.sessions(billed=True)) and not store.sessions(billed=False)

    checked = all(each.differences is not None for each in find_bills(engine))
    return checked and all(_in_store(street, home, done) for home in street.homes)


async def _until(condition: Callable[[], bool]) -> None:
    """If patience runs out, the results show what is missing."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition() and time.monotonic() < deadline:  # noqa: ASYNC110  They are other processes.
        await asyncio.sleep(0.2)
