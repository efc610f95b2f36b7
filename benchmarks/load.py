"""A real aggregator process and many chargers, through Mosquitto on loopback.

The ledger is a SQLite file, unless `--postgres` gives the URL of a server's database. Then each
run makes a database of its own on that server, and drops it.
"""

import argparse
import asyncio
import contextlib
import os
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import aiohttp
import psycopg
import yaml
from sqlalchemy import Engine, func, make_url, select

from aggregator.ledger import schema
from aggregator.ledger.bills import find_bills
from aggregator.ledger.chargers import EnrolledCharger, save_chargers
from aggregator.ledger.database import open_database
from aggregator.market.rules import Enrolment
from benchmarks.fleet import EVENING, HOUR, MIDNIGHT, NIGHT_HOURS, UNIT_WH, Fleet, until
from benchmarks.leasing_fleet import LeasingFleet
from benchmarks.report import BenchmarkReport
from protocol.link import Broker
from service.address import free_port
from service.clock import SharedClock
from service.local_time import iso_utc
from service.logs import LogSettings, configure_logging
from service.tasks import running

CAP_WATTS = 12_000
GATE_SECONDS = 60
LIMIT_WATTS_EACH = 1500
"""The cars need two thirds of what this lets through in the night."""
PAGES = ("/", "/api/v1/overview", "/chargers", "/api/v1/sessions", "/metrics")


@dataclass
class Outcome:
    fleet: Fleet
    gates: list[float] = field(default_factory=list)
    updates: list[float] = field(default_factory=list)
    pages: dict[str, float] = field(default_factory=dict)
    plugging_in: float = 0
    billing: float = 0
    lost: int = 0
    megabytes: float = 0
    lease_traffic: tuple[float, float] = (0, 0)
    """Messages and bytes, for each second on the market's clock."""


async def play(outcome: Outcome, engine: Engine, clock: SharedClock, hours: int, web: str) -> None:
    fleet, size = outcome.fleet, len(outcome.fleet.names)

    async def stored(*conditions: object) -> None:
        query = select(func.count()).where(*conditions)  # type: ignore[arg-type]

        def everyone() -> bool:
            with engine.begin() as db:
                return db.scalar(query) == size

        await until(everyone, pause=0.05)

    async def acknowledged(slot: int) -> None:
        await until(lambda: len(fleet.commanded[slot]) == size and fleet.link.all_answered)
        await stored(schema.sessions.c.state.like(f'%"fixed_through":{slot},%"acked":true%'))

    fleet.greet(int(clock.now()))
    await until(lambda: fleet.link.all_answered)
    started = time.perf_counter()
    fleet.plug_in(int(clock.now()))
    await acknowledged(EVENING // HOUR - 1)
    outcome.plugging_in = time.perf_counter() - started

    end = EVENING + hours * HOUR
    await fleet.settle()
    since, count, total = clock.now(), fleet.counts["lease"], fleet.sizes["lease"]
    for start in range(EVENING, end, HOUR):
        await fleet.live_until(clock, start - GATE_SECONDS)
        started = time.perf_counter()
        await acknowledged(start // HOUR)
        outcome.gates.append(time.perf_counter() - started)
        await fleet.live_until(clock, start)
        started = time.perf_counter()
        fleet.read_meters(start, leaving=False)
        await fleet.settle()
        outcome.updates.append(time.perf_counter() - started)

    async with aiohttp.ClientSession(web, headers={"Authorization": "Bearer benchmark"}) as client:
        for path in PAGES:
            started = time.perf_counter()
            async with client.get(path, raise_for_status=True, allow_redirects=False) as response:
                await response.read()
            outcome.pages[path] = time.perf_counter() - started

    await fleet.live_until(clock, leaving := end - 2 * GATE_SECONDS)
    count, total = fleet.counts["lease"] - count, fleet.sizes["lease"] - total
    outcome.lease_traffic = count / (leaving - since), total / (leaving - since)
    started = time.perf_counter()
    fleet.read_meters(leaving, leaving=True)
    await until(lambda: len(fleet.bills) == size)
    await stored(schema.bills.c.differences.is_not(None))
    outcome.billing = time.perf_counter() - started
    outcome.lost = size - sum(
        each.bill == fleet.bills[each.charger]
        and each.bill.billed_wh == fleet.updates[each.charger].metering.total_wh
        and each.differences == ()
        for each in find_bills(engine)
    )


@contextlib.contextmanager
def process(log: Path, *command: str | Path) -> Iterator[int]:
    with log.open("w") as output, subprocess.Popen(command, stderr=output) as child:
        try:
            yield child.pid
        except TimeoutError:
            print(log.read_text()[-2000:], file=sys.stderr)
            raise
        finally:
            child.terminate()
            try:
                child.wait(30)
            finally:
                child.kill()


@contextlib.contextmanager
def scratch_database(url: str) -> Iterator[str]:
    name = f"fairplug_load_{secrets.token_hex(4)}"
    with psycopg.connect(url, autocommit=True) as db:
        db.execute(f"CREATE DATABASE {name}")
        try:
            yield make_url(url).set(database=name).render_as_string(hide_password=False)
        finally:
            db.execute(f"DROP DATABASE {name} WITH (FORCE)")


def write_settings(folder: Path, size: int, limited: bool, **more: object) -> Path:
    starts = [MIDNIGHT + hour * HOUR for hour in range(-48, 120)]
    rows = [f"{iso_utc(s)},{iso_utc(s + HOUR)},{10 + (s // HOUR - 3) % 24 / 2}" for s in starts]
    (folder / "prices.csv").write_text("\n".join(["start,end,price", *rows, ""]))
    (folder / "password").write_text("benchmark\n")
    limit = {"limit_kw": LIMIT_WATTS_EACH * size / 1000}
    market = {
        "name": "town",
        "currency": "JPY",
        "timezone": "UTC",
        "standard_rate": 31,
        "gate_seconds": GATE_SECONDS,
        "prices": {"file": "prices.csv"},
        "supply": {"extra_car_cost": f"{20 / size:f}"} | (limit if limited else {}),
    }
    file = folder / "aggregator.yaml"
    file.write_text(yaml.safe_dump({"markets": [market], "clock_file": "clock.json", **more}))
    return file


async def measure(size: int, hours: int, postgres: str | None, *, limited: bool = False) -> Outcome:
    mosquitto = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if mosquitto is None:
        sys.exit("This benchmark needs the system package mosquitto.")
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        place = (
            stack.enter_context(scratch_database(postgres)) if postgres else folder / "ledger.db"
        )
        engine = open_database(place)
        stack.callback(engine.dispose)
        names = [f"home-{number:06}" for number in range(size)]
        cap = Enrolment("", CAP_WATTS // UNIT_WH, CAP_WATTS)
        save_chargers(engine, [EnrolledCharger(n, "town", n, n).capped(cap) for n in names])
        clock = SharedClock(folder / "clock.json")
        clock.set(EVENING - HOUR // 2)

        broker = Broker(host="127.0.0.1", port=free_port())
        web = f"127.0.0.1:{free_port()}"
        config = folder / "mosquitto.conf"
        config.write_text(
            f"listener {broker.port} {broker.host}\nallow_anonymous true\n"
            "set_tcp_nodelay true\nmax_queued_messages 100000\n"
        )
        stack.enter_context(process(folder / "broker.log", mosquitto, "-c", config))
        await until(lambda: "running" in (folder / "broker.log").read_text())
        file = write_settings(
            folder,
            size,
            limited,
            broker={"host": broker.host, "port": broker.port},
            web={"listen": web, "password_file": "password"},
            **{"postgres" if postgres else "ledger": str(place)},
        )
        log = folder / "aggregator.log"
        server = stack.enter_context(
            process(log, sys.executable, "-m", "aggregator", "serve", "-s", file)
        )
        await until(lambda: "broker connected" in log.read_text())

        outcome = Outcome(LeasingFleet(broker, names, clock) if limited else Fleet(broker, names))
        async with running(outcome.fleet.link.run()):
            await until(outcome.fleet.link.connected.is_set)
            await play(outcome, engine, clock, hours, f"http://{web}")
        outcome.megabytes = peak_megabytes(server)
        return outcome


def peak_megabytes(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def tell(report: BenchmarkReport, outcome: Outcome) -> None:
    fleet, size = outcome.fleet, len(outcome.fleet.names)
    gates = ", ".join(f"{each:.1f}" for each in outcome.gates)
    limit = LIMIT_WATTS_EACH * size
    if isinstance(fleet, LeasingFleet):
        report.figure(f"{size:,} chargers, under a limit of {limit / 1000:,.0f} kW")
        report.figure(f"  peak: {fleet.peak_watts / 1000:,.1f} kW", 0 < fleet.peak_watts <= limit)
    else:
        report.figure(f"{size:,} chargers, with no limit")
    report.figure(
        f"  gate to the last acknowledgement stored: {gates} s (target: under 36)",
        max(outcome.gates) < 36,
    )
    report.figure(f"  bills lost or wrong: {outcome.lost}", outcome.lost == 0)
    repeats = fleet.counts["plan"] - fleet.new_plans
    report.figure(f"  plans: {fleet.new_plans:,}, and {repeats:,} repeats")
    report.figure(
        f"  all at once: plug in {outcome.plugging_in:.1f} s, "
        f"send a reading {max(outcome.updates):.1f} s, leave and be billed {outcome.billing:.1f} s"
    )
    count, total = (size * each / (24 * HOUR) for each in fleet.a_day())
    leases, lease_bytes = outcome.lease_traffic
    report.figure(
        f"  traffic a second: {count + leases:,.1f} messages and {total + lease_bytes:,.0f} bytes, "
        f"of which leases are {leases:,.1f} and {lease_bytes:,.0f}"
    )
    pages = ", ".join(f"{path} {1000 * took:.0f} ms" for path, took in outcome.pages.items())
    report.figure(f"  {pages} (target: under 2 s)", max(outcome.pages.values()) < 2)
    report.figure(f"  the aggregator's peak memory: {outcome.megabytes:.0f} MB")


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgres", metavar="URL")
    parser.add_argument("--chargers", type=int, help="only this many, without and with a limit")
    flags = parser.parse_args()
    if flags.chargers is not None and flags.chargers < 10:
        parser.error("--chargers: expected 10 or more")
    configure_logging(LogSettings(level="warning"))
    report = BenchmarkReport()
    if flags.chargers:
        tell(report, await measure(flags.chargers, 3, flags.postgres))
    else:
        await without_a_limit(report, flags.postgres)
    tell(report, await measure(flags.chargers or 10_000, 3, flags.postgres, limited=True))
    report.finish()


async def without_a_limit(report: BenchmarkReport, postgres: str | None) -> None:
    night = await measure(100, NIGHT_HOURS, postgres)
    report.figure(f"100 chargers, a whole night: {night.lost} bills lost or wrong", not night.lost)
    sizes = ", ".join(f"{k} {n // night.fleet.counts[k]}" for k, n in night.fleet.sizes.items())
    report.figure(f"  mean bytes: {sizes}")
    report.figure(f"  so {night.fleet.a_day()[1]:,} bytes per charger per day")
    slowest = []
    for size in (1000, 10_000):
        tell(report, outcome := await measure(size, 3, postgres))
        slowest.append(max(outcome.gates))
    growth = slowest[1] / slowest[0]
    report.figure(f"10 times the chargers take {growth:.1f} times as long (under 15)", growth < 15)


if __name__ == "__main__":
    asyncio.run(main())
