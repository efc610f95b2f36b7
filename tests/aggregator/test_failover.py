"""Real aggregator processes that share a market, on PostgreSQL and Mosquitto."""

import asyncio
import contextlib
import json
import os
import signal
import subprocess
from http.client import HTTPConnection

import pytest
import yaml

from aggregator.ledger.bills import find_bills
from aggregator.ledger.database import open_database
from protocol.link import Link
from protocol.messages import (
    Ack,
    AgentReport,
    Bill,
    Metering,
    Plan,
    Reading,
    Receipt,
    Update,
    Verdict,
)
from protocol.wire import decode_down, subscription
from service.address import free_port
from service.clock import SharedClock
from service.tasks import running
from tests.support.brokers import mosquitto_process
from tests.support.commands import command
from tests.support.settings import address, aggregator_file
from tests.support.waiting import until
from tests.support.world import SLOT_ZERO, at, unit_price

HOME = "home-01"
BOTH_SLOTS = [(0, True), (1, False)]
"""Whether each was missed. The market opens half way through the first."""


class Server:
    def __init__(self, file):
        self._log = file.with_suffix(".log")
        with self._log.open("w") as log:
            self.process = subprocess.Popen(command("aggregator", "serve", "-s", file), stderr=log)

    def events(self):
        lines = self._log.read_text().split("\n")[:-1]
        return [json.loads(line)["event"] for line in lines if line.startswith("{")]

    async def says(self, event, times=1):
        await until(lambda: self.events().count(event) >= times or self.process.poll() is not None)
        assert self.process.poll() is None, self._log.read_text()

    async def stop(self):
        self.process.terminate()
        await until(lambda: self.process.poll() is not None, seconds=30)
        assert (self.process.returncode, self.events()[-1]) == (0, "stopped")
        assert "Traceback" not in self._log.read_text()


class Charger:
    def __init__(self, broker):
        self.heard = []
        self.link = Link(broker, "test", subscription(HOME, "down"), self._on_message)

    def _on_message(self, topic, payload):
        self.heard.append(message := decode_down(topic, payload))
        if isinstance(message, Receipt):
            self.link.repeat(HOME, "update", None)
        elif isinstance(message, Plan):
            self.link.send(HOME, Ack(session="s", seq=message.seq))
        elif isinstance(message, Bill):
            self.link.send(HOME, Verdict(session="s"))

    def plug_in(self):
        report = AgentReport(revision=0, leave_at=at(8), values=(unit_price(90),) * 2)
        metering = Metering(plugged_at=at(0.5), start_wh=0)
        self.link.repeat(
            HOME, "update", Update(session="s", seq=0, metering=metering, report=report)
        )

    def leave(self, hour):
        readings = (Reading(at(hour), 1000),)
        metering = Metering(plugged_at=at(0.5), start_wh=0, readings=readings, left_at=at(hour))
        self.link.repeat(HOME, "update", Update(session="s", seq=1, metering=metering))

    async def commanded_for(self, hour):
        await until(
            lambda: any(
                isinstance(each, Plan) and each.fixed_through == SLOT_ZERO + hour
                for each in self.heard
            )
        )


class Site:
    def __init__(self, folder, url, broker, stack):
        self._folder = folder
        self._stack = stack
        self.clock = SharedClock(folder / "clock.json")
        self.clock.set(at(0.5))
        self._file = aggregator_file(
            folder,
            ledger=None,
            postgres=url,
            lease_seconds=2,
            broker=address(broker),
            clock_file="clock.json",
            log={"format": "json"},
        )
        self.engine = open_database(url)
        stack.callback(self.engine.dispose)

    def serve(self, name, **changes):
        file = self._folder / f"{name}.yaml"
        file.write_text(yaml.safe_dump(yaml.safe_load(self._file.read_text()) | changes))
        server = Server(file)
        self._stack.enter_context(server.process)
        self._stack.callback(server.process.kill)
        return server

    async def freeze(self, server, mid_write):
        with self.engine.begin() as db:
            if mid_write:
                # Its next write waits for this row, and gets it only once the process is frozen.
                db.exec_driver_sql("SELECT FROM leases FOR UPDATE")
                await until(self._writes_waiting)
            server.process.send_signal(signal.SIGSTOP)
            await until(lambda: os.waitpid(server.process.pid, os.WUNTRACED | os.WNOHANG)[0])

    def _writes_waiting(self):
        with self.engine.begin() as db:
            return db.exec_driver_sql("SELECT count(*) FROM pg_locks WHERE NOT granted").scalar()

    def slots(self):
        with self.engine.begin() as db:
            rows = db.exec_driver_sql("SELECT slot, missed FROM slots ORDER BY slot")
            return [(slot - SLOT_ZERO, missed) for slot, missed in rows]


@pytest.fixture
def site(tmp_path, postgres, mosquitto):
    with contextlib.ExitStack() as stack:
        yield Site(tmp_path, postgres.new_database(), mosquitto, stack)


@contextlib.asynccontextmanager
async def charger_on(broker):
    charger = Charger(broker)
    async with running(charger.link.run()):
        await until(charger.link.connected.is_set)
        yield charger


async def test_a_killed_process_is_replaced_before_the_next_gate(site, mosquitto):
    servers = [site.serve("one"), site.serve("two")]
    for each in servers:
        await each.says("broker connected")
    async with charger_on(mosquitto) as charger:
        charger.plug_in()
        await charger.commanded_for(0)
        (holder,) = [each for each in servers if "running the market" in each.events()]
        (standby,) = set(servers) - {holder}
        holder.process.kill()
        # In real time, with the gate twenty seconds away.
        gate = at(1) - 60
        site.clock.set(gate - 20, speed=1)
        await standby.says("running the market")
        assert site.clock.now() < gate
        site.clock.set(gate)
        await charger.commanded_for(1)
    assert site.slots() == BOTH_SLOTS
    await standby.stop()
    with site.engine.begin() as db:
        assert db.exec_driver_sql("SELECT until FROM leases").scalar() == 0


@pytest.mark.parametrize("mid_write", [False, True], ids=["at any moment", "mid-write"])
async def test_a_frozen_process_wakes_to_neither_command_nor_bill(
    site, mosquitto, tmp_path, mid_write
):
    # Each has a broker to itself, which shows who said what.
    (folder := tmp_path / "other").mkdir()
    with mosquitto_process(folder) as other:
        sleeper = site.serve("sleeper")
        async with charger_on(mosquitto) as old, charger_on(other) as new:
            await sleeper.says("running the market")
            successor = site.serve("successor", broker=address(other))
            old.plug_in()
            await old.commanded_for(0)
            await site.freeze(sleeper, mid_write)
            await successor.says("running the market")
            await successor.says("broker connected")
            site.clock.set(at(1))
            await new.commanded_for(1)

            # It wakes to a gate that it has not cleared, and to a car that it could bill.
            old.heard.clear()
            old.leave(1)
            sleeper.process.send_signal(signal.SIGCONT)
            await sleeper.says("another process has taken the market")
            await until(lambda: old.link.being_ignored)
            await sleeper.stop()
            assert old.heard == list(find_bills(site.engine)) == []
            assert sleeper.events().count("slot cleared") == 0

            new.leave(1)
            await until(lambda: any(isinstance(each, Bill) for each in new.heard))
        await successor.stop()
    assert [each.bill.billed_wh for each in find_bills(site.engine)] == [1000]
    assert site.slots() == BOTH_SLOTS


async def test_the_daemon_outlasts_its_database(site, postgres, mosquitto, tmp_path):
    def status(path):
        login = {"Authorization": f"Bearer {(tmp_path / 'operator').read_text().strip()}"}
        with contextlib.closing(HTTPConnection(listen)) as connection:
            connection.request("GET", path, headers=login)
            return connection.getresponse().status

    listen, reads = f"127.0.0.1:{free_port()}", ("/", "/bills.csv", "/api/v1/bills/home-01/s")
    with postgres.away():
        server = site.serve("only", web={"listen": listen, "password_file": "operator"})
        await server.says("waiting for the ledger")
    async with charger_on(mosquitto) as charger:
        await server.says("running the market")
        charger.plug_in()
        await charger.commanded_for(0)
        with postgres.away():
            site.clock.set(at(1))
            await server.says("the ledger is unavailable")
            assert {each.fixed_through for each in charger.heard if isinstance(each, Plan)} == {
                SLOT_ZERO
            }
            await until(lambda: status("/healthz") == 503)
            assert list(map(status, (*reads, "/metrics"))) == [503, 503, 503, 200]
        await charger.commanded_for(1)
        await until(lambda: status("/healthz") == 200)
        assert list(map(status, reads)) == [200, 200, 404]
    assert site.slots() == BOTH_SLOTS
    with postgres.away():
        await server.stop()


@pytest.mark.parametrize("turns", range(8))
async def test_a_link_stops_at_any_moment_of_sending(mosquitto, turns):
    link = Charger(mosquitto).link
    task = asyncio.create_task(link.run())
    await until(link.connected.is_set)
    link.send(HOME, Verdict(session="s"))
    for _ in range(turns):
        await asyncio.sleep(0)
    task.cancel()
    await until(task.cancelled, seconds=5)
