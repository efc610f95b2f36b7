"""The demo's day with every daemon in its own process, killed at moments that the seed chooses.

The clock moves only when all is quiet, so a slow machine cannot make a lease late.
"""

import asyncio
import contextlib
import random
import signal
from collections.abc import Callable
from pathlib import Path

from rich.console import Console
from sqlalchemy import Engine

from aggregator.ledger.bills import find_bills
from aggregator.ledger.database import open_database
from aggregator.mechanism import compile_kernels
from aggregator.settings import AggregatorSettings
from charger_agent.store import Store
from hw.sim.wallbox import Wallbox
from service.address import free_port
from service.clock import SharedClock
from service.settings import load_settings
from simulation.demo.cast import Cast
from simulation.demo.machines import Machines
from simulation.demo.results import Results, gather
from simulation.demo.screen import results_view
from simulation.demo.setup import write_agent, write_aggregator
from simulation.demo.street import TICK_SECONDS, Home, Neighbourhood

DAEMON = "simulation.demo.stepped_daemon"
APART_SECONDS = 300
BILLING_SECONDS = 3600
"""How long after the last car has left the demo waits for bills. The results show any missing."""
REPEAT_SECONDS = 0.2
"""Of real time for each step meanwhile, as links repeat what was lost by the real clock."""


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
    machines.commands["aggregator"] = [DAEMON, "aggregator", str(file)]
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
            machines.commands[resident.name] = [DAEMON, "agent", str(file)]
        for name in machines.commands:
            await machines.start(name)
        faults = await _live(street, clock, machines, ports, random.Random(seed))
        engine = open_database(street.settings.database)
        while not _all_billed(street, engine) and clock.now() < street.closes + BILLING_SECONDS:
            await _run_until(clock.now() + 30, street, clock, machines)
            await asyncio.sleep(REPEAT_SECONDS)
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
    faults = _faults(street, chance)
    events = [(start, deed, name) for start, _, deed, name in faults]
    events += [(end, f"undo {deed}", name) for _, end, deed, name in faults]
    for name, home in homes.items():
        events += [(home.resident.arrives, "plug", name), (home.resident.leaves, "unplug", name)]

    for moment, deed, name in sorted(events):
        await _run_until(moment, street, clock, machines)
        if deed == "plug":
            homes[name].wallbox.plug_in(homes[name].resident.car)
        elif deed == "unplug":
            homes[name].wallbox.unplug()
        elif deed == "undo cut":
            await machines.connect(homes[name], ports[name])
        elif deed == "undo kill":
            await machines.start(name)
        else:
            await {"kill": machines.kill, "cut": machines.cut}[deed](name)
    await _run_until(street.closes, street, clock, machines)
    return len(faults)


def _faults(street: Neighbourhood, chance: random.Random) -> list[tuple[float, float, str, str]]:
    """These wallboxes have no watchdog. One that loses its agent while the market is away keeps
    its lease beside the others' shares, which no software can help, so the two do not overlap."""

    def span() -> tuple[float, float]:
        start = chance.uniform(street.cast.opens + 3600, street.closes)
        return start, start + chance.uniform(60, 3600)

    outages = [(*span(), "kill", name) for name in ("aggregator", "broker") * 2]
    faults = list(outages)
    for deed in ("kill", "cut") * max(2, len(street.homes) // 3):
        start, end = span()
        while any(start < b + APART_SECONDS and a < end + APART_SECONDS for a, b, *_ in outages):
            start, end = span()
        faults.append((start, end, deed, chance.choice(street.homes).resident.name))
    return faults


async def _run_until(
    moment: float, street: Neighbourhood, clock: SharedClock, machines: Machines
) -> None:
    terms = street.settings.markets[0].terms
    while True:
        alarm, now = await machines.settle(), clock.now()
        if now >= moment:
            return
        then = max(now + 1, min(moment, alarm, terms.start_of(terms.slot_at(now) + 1)))
        then, watts = -(-then // TICK_SECONDS) * TICK_SECONDS, street.watts
        clock.set(then)
        street.note(now, then, watts)


def _in_store(street: Neighbourhood, home: Home, question: Callable[[Store], object]) -> bool:
    with contextlib.closing(Store(street.folder / f"{home.resident.name}.db")) as store:
        return bool(question(store))


def _all_billed(street: Neighbourhood, engine: Engine) -> bool:
    def done(store: Store) -> bool:
        return bool(store.sessions(billed=True)) and not store.sessions(billed=False)

    checked = all(each.differences is not None for each in find_bills(engine))
    return checked and all(_in_store(street, home, done) for home in street.homes)
