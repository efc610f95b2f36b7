"""The agent's memory, processor time and writes. Linux only, and TMPDIR must be on a disk.

It runs as its unit runs it, with TLS and the driver's page, against a real aggregator and its
embedded broker, and a simulated wallbox and meter on Modbus TCP. `--memory` measures only that,
in seconds.
"""

import asyncio
import contextlib
import re
import ssl
import subprocess
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import aiohttp
import yaml
from aiohttp import web

from aggregator.ledger.database import open_database
from aggregator.ledger.markets import MarketLedger
from aggregator.settings import AggregatorSettings
from benchmarks.report import BenchmarkReport
from charger_agent.logic.pacing import TRIAL_WH
from charger_agent.store import Store
from hw.interfaces import Pilot
from hw.sim.car import Car
from hw.sim.modbus_server import phoenix_with_meter, serve_tcp
from hw.sim.wallbox import Wallbox
from protocol.terms import Terms
from service.address import free_port
from service.clock import Clock, SharedClock
from service.private import password_in
from service.settings import load_settings
from service.web.https import server_context
from service.web.serving import serving

MAX_MB, MAX_CORE_SHARE, MAX_MB_A_DAY = 60, 0.01, 20
MAX_MB_WITH_EXTRAS = 70
WATCH_SECONDS, STEP_SECONDS = 60, 20
SERVER_FILES = {"certificate": "certificates/server.pem", "key": "certificates/server.key"}
HOUR, NOON = 3600, 1_704_110_400
PLUG_IN, UNPLUG, END = (NOON + hours * HOUR for hours in (6, 19, 24))


class WatchedWallbox(Wallbox):
    polled_at = 0.0

    @property
    def state(self) -> Pilot:
        self.polled_at = self.now()
        return super().state


@dataclass
class Home:
    folder: Path
    wallbox: WatchedWallbox
    store: Store
    page: str
    pid: int

    def counter(self, file: str, name: str) -> int:
        text = Path(f"/proc/{self.pid}/{file}").read_text()
        return int(re.findall(rf"^{name}:\s+(\d+)", text, re.MULTILINE)[0])

    def processor_seconds(self) -> float:
        # Linux's clock of a process's processor time, as clock_getcpuclockid(3) makes it.
        return time.clock_gettime(~self.pid << 3 | 2)

    def commits(self) -> int:
        """SQLite counts them in the header of its WAL index."""
        # From another process: closing the file in this one would drop our own locks on it.
        header = subprocess.check_output(["head", "-c", "12", self.folder / "agent.db-shm"])
        return int.from_bytes(header[8:], sys.byteorder)


async def until(condition: Callable[[], object]) -> None:
    async with asyncio.timeout(300):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.002)


def command(name: str, *arguments: str) -> list[str]:
    return [str(Path(sys.executable).with_name(f"fairplug-{name}")), *arguments]


def run(folder: Path, name: str, *arguments: str) -> None:
    subprocess.run(command(name, *arguments), cwd=folder, check=True, stdout=subprocess.DEVNULL)


def start(stack: contextlib.AsyncExitStack, folder: Path, name: str, line: list[str]) -> int:
    log = stack.enter_context((folder / f"{name}.log").open("w"))
    process = stack.enter_context(subprocess.Popen(line, cwd=folder, stderr=log))
    stack.callback(process.kill)
    return process.pid


def change(file: Path, **changes: object) -> None:
    file.write_text(yaml.safe_dump(yaml.safe_load(file.read_text()) | changes))


async def set_extras(stack: contextlib.AsyncExitStack, folder: Path) -> None:
    """Percentages, two cars, solar, German, HTTPS, and every channel. The mail server is down."""

    async def take(_: web.Request) -> web.Response:
        return web.Response()

    (inbox := web.Application()).router.add_post("/car", take)
    given, files = yaml.safe_load((folder / "agent.yaml").read_text()), folder / "certificates"
    tls = server_context(files / "server.pem", files / "server.key")
    port = await stack.enter_async_context(serving(inbox, "127.0.0.1", 0, tls))
    url, mail = f"https://127.0.0.1:{port}/car", {"host": "127.0.0.1", "port": free_port()}
    change(
        folder / "agent.yaml",
        car={"battery_kwh": 60, "charge_topic": "car/charge"},
        second_car={"battery_kwh": 40},
        house={"meter": given["meter"], "solar": True},
        language="de",
        web=given["web"] | SERVER_FILES,
        notify={
            "webhook": url,
            "ntfy": url,
            "email": {"to": "driver@example.org", **mail},
            "ca_file": "certificates/ca.pem",
        },
    )


@contextlib.asynccontextmanager
async def open_home(
    folder: Path, clock: Clock, extras: bool = False, **both: object
) -> AsyncIterator[Home]:
    port = free_port()
    page = f"127.0.0.1:{free_port()}"
    wallbox = WatchedWallbox(clock.now, 10**6)
    run(folder, "aggregator", "init", "--host", "127.0.0.1", "--port", str(port))
    broker = {"port": port, **SERVER_FILES}
    change(folder / "aggregator.yaml", embedded_broker=broker, web=None, **both)
    run(folder, "aggregator", "enroll", "home", "--out", "agent.yaml")
    async with contextlib.AsyncExitStack() as stack:
        modbus = await stack.enter_async_context(serve_tcp(phoenix_with_meter(wallbox)))
        place = {"host": "127.0.0.1", "port": modbus}
        change(
            folder / "agent.yaml",
            wallbox={"device": "phoenix-em-cp-pp-eth", **place},
            meter={"device": "eastron-sdm120", **place},
            web={"listen": page, "password_file": "pairing-code"},
            **both,
        )
        if extras:
            await set_extras(stack, folder)
        start(stack, folder, "aggregator", command("aggregator", "serve"))
        pid = start(stack, folder, "agent", [sys.executable, "-m", "charger_agent", "run"])
        await until(lambda: wallbox.polled_at)
        store = stack.enter_context(contextlib.closing(Store(folder / "agent.db")))
        await until(lambda: store.fact(Terms))
        yield Home(folder, wallbox, store, f"{'https' if extras else 'http'}://{page}", pid)


async def watch(home: Home) -> tuple[float, str]:
    used, commits = home.processor_seconds(), home.commits()
    await asyncio.sleep(WATCH_SECONDS)
    share = (home.processor_seconds() - used) / WATCH_SECONDS
    return share, f"{share:.2%} of a core, {home.commits() - commits} commits in {WATCH_SECONDS} s"


async def visit_pages(home: Home) -> None:
    jar = aiohttp.CookieJar(unsafe=True)  # Or it keeps no cookie from a bare address.
    trust = ssl.create_default_context(cafile=home.folder / "certificates/ca.pem")
    async with aiohttp.ClientSession(
        home.page, connector=aiohttp.TCPConnector(ssl=trust), cookie_jar=jar, raise_for_status=True
    ) as browser:
        form = await (await browser.get("/login")).text()
        fields = dict(re.findall(r'type="hidden" name="(\w+)" value="([^"]*)"', form))
        code = password_in(home.folder / "pairing-code")
        await browser.post("/login", data=fields | {"password": code})
        for path in ("/", "/need", "/week", "/bills"):
            if (await browser.get(path)).url.path != path:
                sys.exit(f"the driver's page {path} did not open")
        await browser.post("/notifications", data={"test": "1"})


async def start_charging(home: Home) -> None:
    home.wallbox.plug_in(Car())
    await until(lambda: home.store.sessions(billed=False))
    await asyncio.to_thread(run, home.folder, "agent", "charge-now")
    await until(lambda: home.wallbox.power_w)


async def weigh(report: BenchmarkReport, home: Home, extras: bool = False) -> None:
    await visit_pages(home)
    peak = home.counter("status", "VmHWM") * 1024 / 1e6
    label, most = (", with extras", MAX_MB_WITH_EXTRAS) if extras else ("", MAX_MB)
    report.figure(f"most resident memory{label}: {peak:.1f} MB", peak < most)


async def memory(report: BenchmarkReport, folder: Path, extras: bool = False) -> None:
    async with open_home(folder, Clock(), extras) as home:
        await start_charging(home)
        await weigh(report, home, extras)


async def in_real_time(report: BenchmarkReport, folder: Path) -> None:
    async with open_home(folder, Clock()) as home:
        share, text = await watch(home)
        report.figure(f"idle: {text}", share < MAX_CORE_SHARE)
        await start_charging(home)
        report.figure(f"charging: {(await watch(home))[1]}")
        await weigh(report, home)


async def through_a_day(report: BenchmarkReport, folder: Path) -> None:
    (clock := SharedClock(folder / "clock.json")).set(NOON)
    async with open_home(folder, clock, clock_file="clock.json") as home:
        market = load_settings(folder / "aggregator.yaml", AggregatorSettings).market(None)
        ledger = MarketLedger(open_database(folder / "ledger.db"), market.name, market.terms)

        def commanded() -> bool:
            state = ledger.load()
            if state is None or state.ratchet.next_slot <= clock.now() // HOUR + 1:
                return False
            return all(each.unanswered is None for each in state.sessions)

        written, commits = home.counter("io", "write_bytes"), home.commits()
        for now in range(NOON + STEP_SECONDS, END + 1, STEP_SECONDS):
            if now == PLUG_IN:
                home.wallbox.plug_in(Car())
            elif now == UNPLUG:
                home.wallbox.unplug()
            clock.set(now)
            await until(lambda: home.wallbox.polled_at == clock.now())
            if PLUG_IN < now < UNPLUG and now % HOUR == HOUR - market.gate_seconds:
                await until(commanded)
        await until(lambda: home.store.sessions(billed=True))
        megabytes = (home.counter("io", "write_bytes") - written) / 1e6
        kwh = (home.wallbox.meter_wh - home.wallbox.plugged_at_wh) / 1000
        report.figure(
            f"a day with a 13-hour stay and {kwh:.1f} kWh: {home.commits() - commits} commits, "
            f"{megabytes:.1f} MB written",
            0 < megabytes < MAX_MB_A_DAY and kwh > TRIAL_WH / 1000,
        )


def main() -> None:
    report = BenchmarkReport()
    plain = [memory] if "--memory" in sys.argv else [in_real_time, through_a_day]
    for measure in (*plain, partial(memory, extras=True)):
        with tempfile.TemporaryDirectory() as folder:
            asyncio.run(measure(report, Path(folder)))
    report.finish()


if __name__ == "__main__":
    main()
