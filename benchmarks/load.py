"""A real aggregator process and many chargers, through Mosquitto on loopback.

The ledger is a SQLite file, unless `--postgres` gives the URL of a server's database. Then each
run makes a database of its own on that server, and drops it.
"""

import argparse
import asyncio
import contextlib
import os
import random
import secrets
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import aiohttp
import psycopg
import yaml
from msgspec.structs import replace
from sqlalchemy import Engine, func, make_url, select

from aggregator.ledger import schema
from aggregator.ledger.bills import find_bills
from aggregator.ledger.chargers import EnrolledCharger, save_chargers
from aggregator.ledger.database import open_database
from aggregator.market.rules import Enrolment
from benchmarks.report import Report
from protocol import messages
from protocol.billing import draw_up
from protocol.link import Broker, Link
from protocol.messages import (
    Ack,
    Bill,
    Demand,
    Hello,
    Leg,
    Metering,
    Plan,
    Reading,
    Update,
    Verdict,
)
from protocol.wire import charger_of, decode_down, encode, subscription
from service.address import free_port
from service.clock import SharedClock
from service.local_time import iso_utc
from service.logs import LogSettings, configure_logging
from service.tasks import running

HOUR = 3600
MIDNIGHT = 20_000 * 24 * HOUR
EVENING = MIDNIGHT + 19 * HOUR
NIGHT_HOURS = 12
UNITS, UNIT_WH = 4, 3000
CAR_WATTS = (3700, 7400, 11_000)
CAP_WATTS = 12_000
GATE_SECONDS = 60
UPDATE_SECONDS = 300
PATIENCE_SECONDS = 180
PAGES = ("/", "/api/v1/overview", "/chargers", "/api/v1/sessions", "/metrics")


class Fleet:
    """Chargers on one connection. They repeat what is unanswered, as agents do."""

    def __init__(self, broker: Broker, names: list[str]) -> None:
        self.link = Link(broker, "fleet", subscription("+", "down"), self._on_message)
        self.names = names
        self.updates: dict[str, Update] = {}
        self.plans: dict[str, Plan] = {}
        self.bills: dict[str, Bill] = {}
        self.commanded: defaultdict[int, set[str]] = defaultdict(set)
        """By slot: who has had its command. A car may be planned for again within the slot."""
        self.new_plans = 0
        self.counts: Counter[str] = Counter()
        self.sizes: Counter[str] = Counter()

    def greet(self, now: int) -> None:
        for name in self.names:
            self._ask(name, Hello(sent_at=now))

    def plug_in(self, now: int) -> None:
        chance = random.Random(0)
        for name in self.names:
            extra, must = sorted(chance.randint(60, 300) * 10**6 + 1 for _ in range(2))
            report = messages.Report(
                revision=0,
                leave_at=EVENING + NIGHT_HOURS * HOUR,
                values=(must,) * (UNITS - 1) + (extra,),
                demands=(Demand((UNITS - 1) * UNIT_WH, must), Demand(UNIT_WH, extra)),
            )
            watts = chance.choice(CAR_WATTS)
            leg = Leg(report.revision, now, report.leave_at, watts, 0)
            self.updates[name] = Update(
                session=f"{chance.getrandbits(128):032x}",
                seq=0,
                metering=Metering(plugged_at=now, start_wh=1_000_000, legs=(leg,)),
                report=report,
                at=now,
                car_watts=watts,
            )
            self._ask(name, self.updates[name])

    def read_meters(self, now: int, *, leaving: bool) -> None:
        """Each car has taken what it was told to."""
        for name, old in self.updates.items():
            due = [each.wh for each in self.plans[name].targets if each.slot < now / HOUR]
            reading = Reading(now, old.metering.start_wh + max([old.metering.total_wh, *due]))
            readings = (*old.metering.readings, reading)
            metering = replace(old.metering, readings=readings, left_at=now if leaving else None)
            self.updates[name] = replace(old, seq=old.seq + 1, metering=metering, at=now)
            self._ask(name, self.updates[name])

    def _ask(self, name: str, message: Hello | Update) -> None:
        self._count(*encode(name, message))
        self.link.repeat(name, "question", message)

    def _answer(self, name: str, message: Ack | Verdict) -> None:
        self._count(*encode(name, message))
        self.link.send(name, message)

    def _on_message(self, topic: str, payload: bytes) -> None:
        self._count(topic, payload)
        name, message = charger_of(topic), decode_down(topic, payload)
        if isinstance(message, Plan):
            if name not in self.plans or message.seq > self.plans[name].seq:
                self.plans[name] = message
                self.commanded[message.fixed_through].add(name)
                self.new_plans += 1
            self._answer(name, Ack(session=message.session, seq=message.seq))
        elif isinstance(message, Bill):
            self.bills[name] = message
            differences = () if self._is_right(name, message) else ("another total",)
            self._answer(name, Verdict(session=message.session, differences=differences))
        elif isinstance(message, messages.Receipt):
            if message.seq == self.updates[name].seq:
                self.link.repeat(name, "question", None)
        elif isinstance(message, messages.Welcome) and name not in self.updates:
            self.link.repeat(name, "question", None)

    def _is_right(self, name: str, bill: Bill) -> bool:
        prices = {each.slot: each.prices for each in bill.prices}
        metering = self.updates[name].metering
        ours = draw_up(
            bill.session, bill.terms, metering, bill.first_slot, bill.last_slot, prices, bill.shared
        )
        return ours.total == bill.total

    def _count(self, topic: str, payload: bytes) -> None:
        kind = topic.rpartition("/")[2]
        self.counts[kind] += 1
        self.sizes[kind] += 5 + len(topic) + len(payload)  # With MQTT's own header.

    def bytes_a_day(self) -> int:
        hellos = 24 * HOUR // messages.HELLO_SECONDS
        updates = 2 + NIGHT_HOURS + UNITS * HOUR // UPDATE_SECONDS
        exchanges = {
            ("hello", "welcome"): hellos,
            ("update", "receipt"): updates,
            ("plan", "ack"): 1 + NIGHT_HOURS,
            ("bill", "verdict"): 1,
        }
        return sum(
            times * self.sizes[kind] // self.counts[kind]
            for pair, times in exchanges.items()
            for kind in pair
        )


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


async def until(condition: Callable[[], object], pause: float = 0.01) -> None:
    async with asyncio.timeout(PATIENCE_SECONDS):
        while not await asyncio.to_thread(condition):  # noqa: ASYNC110
            await asyncio.sleep(pause)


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
    for start in range(EVENING, end, HOUR):
        started = time.perf_counter()
        clock.set(start - GATE_SECONDS)
        await acknowledged(start // HOUR)
        outcome.gates.append(time.perf_counter() - started)
        started = time.perf_counter()
        clock.set(start)
        fleet.read_meters(start, leaving=False)
        await until(lambda: fleet.link.all_answered)
        outcome.updates.append(time.perf_counter() - started)

    async with aiohttp.ClientSession(web, headers={"Authorization": "Bearer benchmark"}) as client:
        for path in PAGES:
            started = time.perf_counter()
            async with client.get(path, raise_for_status=True, allow_redirects=False) as response:
                await response.read()
            outcome.pages[path] = time.perf_counter() - started

    started = time.perf_counter()
    clock.set(leaving := end - 2 * GATE_SECONDS)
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


def write_settings(folder: Path, size: int, **more: object) -> Path:
    starts = [MIDNIGHT + hour * HOUR for hour in range(-48, 120)]
    rows = [f"{iso_utc(s)},{iso_utc(s + HOUR)},{10 + (s // HOUR - 3) % 24 / 2}" for s in starts]
    (folder / "prices.csv").write_text("\n".join(["start,end,price", *rows, ""]))
    (folder / "password").write_text("benchmark\n")
    market = {
        "name": "town",
        "currency": "JPY",
        "timezone": "UTC",
        "standard_rate": 31,
        "gate_seconds": GATE_SECONDS,
        "prices": {"file": "prices.csv"},
        "supply": {"extra_car_cost": f"{20 / size:f}", "limit_kw": 2 * size},
    }
    file = folder / "aggregator.yaml"
    file.write_text(yaml.safe_dump({"markets": [market], "clock_file": "clock.json", **more}))
    return file


async def measure(size: int, hours: int, postgres: str | None) -> Outcome:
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
            broker={"host": broker.host, "port": broker.port},
            web={"listen": web, "password_file": "password"},
            **{"postgres" if postgres else "ledger": str(place)},
        )
        log = folder / "aggregator.log"
        server = stack.enter_context(
            process(log, sys.executable, "-m", "aggregator", "serve", "-s", file)
        )
        await until(lambda: "broker connected" in log.read_text())

        outcome = Outcome(Fleet(broker, names))
        async with running(outcome.fleet.link.run()):
            await until(outcome.fleet.link.connected.is_set)
            await play(outcome, engine, clock, hours, f"http://{web}")
        outcome.megabytes = peak_megabytes(server)
        return outcome


def peak_megabytes(pid: int) -> float:
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) / 1024


def tell(report: Report, outcome: Outcome) -> None:
    fleet, size = outcome.fleet, len(outcome.fleet.names)
    gates = ", ".join(f"{each:.1f}" for each in outcome.gates)
    report.figure(f"{size:,} chargers")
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
    pages = ", ".join(f"{path} {1000 * took:.0f} ms" for path, took in outcome.pages.items())
    report.figure(f"  {pages} (target: under 2 s)", max(outcome.pages.values()) < 2)
    report.figure(f"  the aggregator's peak memory: {outcome.megabytes:.0f} MB")


async def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgres", metavar="URL")
    postgres = parser.parse_args().postgres
    configure_logging(LogSettings(level="warning"))
    report = Report()
    night = await measure(100, NIGHT_HOURS, postgres)
    report.figure(f"100 chargers, a whole night: {night.lost} bills lost or wrong", not night.lost)
    sizes = ", ".join(f"{k} {n // night.fleet.counts[k]}" for k, n in night.fleet.sizes.items())
    report.figure(f"  mean bytes: {sizes}")
    report.figure(f"  so {night.fleet.bytes_a_day():,} bytes per charger per day")
    slowest = []
    for size in (1000, 10_000):
        tell(report, outcome := await measure(size, 3, postgres))
        slowest.append(max(outcome.gates))
    growth = slowest[1] / slowest[0]
    report.figure(f"10 times the chargers take {growth:.1f} times as long (under 15)", growth < 15)
    report.finish()


if __name__ == "__main__":
    asyncio.run(main())
