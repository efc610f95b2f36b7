"""The released agent, from its own source and in its own process, against today's aggregator."""

import asyncio
import contextlib
import json
import os
import subprocess
import sys

import aiomqtt
import pytest
import yaml

from hw.sim.car import Car
from hw.sim.modbus_server import phoenix_with_meter, serve_tcp
from service.clock import SharedClock
from service.tasks import running
from tests.support.brokers import program
from tests.support.commands import ROOT, command, fairplug
from tests.support.rig import WatchedWallbox
from tests.support.settings import address, aggregator_file, devices
from tests.support.waiting import until

RELEASE = "6616980"
PACKAGES = ("charger_agent", "hw", "protocol", "service")
AGENT = f"""
import sys
from charger_agent.__main__ import main
for name in {PACKAGES}:
    print("from", sys.modules[name].__file__, file=sys.stderr)
main()
"""
HOUR, MIDNIGHT = 3600, 1_704_067_200
PRICES, EXTRA_CAR = [0.05, 0.30, 0.10, 0.14, 0.30], 0.01
MARKET = {
    "currency": "EUR",
    "timezone": "UTC",
    "standard_rate": 0.4,
    "prices": {
        "tariff": [{"from": f"0{h}:00", "to": "24:00", "price": p} for h, p in enumerate(PRICES)]
    },
    "supply": {"extra_car_cost": EXTRA_CAR},
    "chargers": ["anna", "ben"],
}
KWH = {"anna": 6, "ben": 3}
CHARGING_STEP_SECONDS, IDLE_STEP_SECONDS = 20, 120


@pytest.fixture
def release(tmp_path):
    git = [program("git"), "-C", ROOT, "archive", RELEASE, *PACKAGES]
    archive = subprocess.run(git, capture_output=True, check=False)
    if archive.returncode:
        pytest.skip(f"needs commit {RELEASE}: clone with the whole history")
    (folder := tmp_path / "release").mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


class Street:
    """It follows the daemons by what crosses the broker, which no release may change."""

    def __init__(self, folder, stack):
        self.folder, self._stack = folder, stack
        self.clock = SharedClock(folder / "clock.json")
        self.clock.set(MIDNIGHT + 2400)
        self.wallboxes, self.heard, self._processes = {}, {}, []

    def start(self, name, arguments, **options):
        log = self._stack.enter_context((self.folder / f"{name}.log").open("w"))
        process = self._stack.enter_context(subprocess.Popen(arguments, stderr=log, **options))
        self._stack.callback(process.kill)
        self._processes.append(process)

    async def add_home(self, name, broker, release):
        self.wallboxes[name] = wallbox = WatchedWallbox(self.clock.now)
        port = await self._stack.enter_async_context(serve_tcp(phoenix_with_meter(wallbox)))
        settings = devices(port) | {
            "charger": name,
            "broker": address(broker),
            "store": f"{name}.db",
            "timezone": "UTC",
            "profile": [{"by": "04:00", "must": {"kwh": KWH[name], "up_to": 0.5}}],
            "poll_seconds": 5,
            "clock_file": "clock.json",
        }
        (file := self.folder / f"{name}.yaml").write_text(yaml.safe_dump(settings))
        arguments = [sys.executable, "-c", AGENT, "run", "-s", file]
        self.start(name, arguments, cwd=release, env=os.environ | {"PYTHONPATH": str(release)})

    async def listen(self, client):
        async for message in client.messages:
            *_, charger, _, kind = message.topic.value.split("/")
            self.heard[charger, kind] = json.loads(message.payload)

    async def all_homes(self, condition):
        def holds():
            assert all(each.poll() is None for each in self._processes), "a daemon died"
            return all(map(condition, self.wallboxes))

        await until(holds)

    def has_plan(self, name, fixed_through):
        plan, ack = self.heard.get((name, "plan")), self.heard.get((name, "ack"))
        return plan and ack and ack["seq"] == plan["seq"] and plan["fixed_through"] >= fixed_through

    async def step(self, seconds):
        self.clock.set(now := self.clock.now() + seconds)
        await self.all_homes(lambda name: self.wallboxes[name].polled_at == now)

    async def run_to_gate(self, slot):
        gate = slot * HOUR - 60
        while (now := self.clock.now()) < gate:
            busy = not 60 < now % HOUR < HOUR - 60 or any(
                b.enabled for b in self.wallboxes.values()
            )
            await self.step(min(CHARGING_STEP_SECONDS if busy else IDLE_STEP_SECONDS, gate - now))


async def test_the_released_agent_charges_on_whole_slots_and_verifies(tmp_path, mosquitto, release):
    settings = aggregator_file(tmp_path, MARKET, broker=address(mosquitto), clock_file="clock.json")
    async with contextlib.AsyncExitStack() as stack:
        street = Street(tmp_path, stack)
        client = await stack.enter_async_context(aiomqtt.Client(mosquitto.host, mosquitto.port))
        await client.subscribe("fairplug/v1/#")
        await stack.enter_async_context(running(street.listen(client)))
        street.start("aggregator", command("aggregator", "serve", "-s", settings))
        for name in KWH:
            await street.add_home(name, mosquitto, release)
        await street.all_homes(lambda name: (name, "welcome") in street.heard)

        for wallbox in street.wallboxes.values():
            wallbox.plug_in(Car())
        for _ in range(3):
            await street.step(5)
        first, metered_wh = MIDNIGHT // HOUR, {}
        await street.all_homes(lambda name: street.has_plan(name, first))
        for slot in range(first + 1, first + 4):
            await street.run_to_gate(slot)
            await street.all_homes(lambda name, slot=slot: street.has_plan(name, slot))
            metered_wh[slot - first] = sum(each.meter_wh for each in street.wallboxes.values())
        await street.run_to_gate(first + 4)
        for _ in range(4):
            await street.step(CHARGING_STEP_SECONDS)
        for wallbox in street.wallboxes.values():
            wallbox.unplug()
        for _ in range(3):
            await street.step(5)
        await street.all_homes(lambda name: (name, "verdict") in street.heard)

        async def listed():
            arguments = ("aggregator", "bills", "--json", "-s", settings)
            return json.loads((await asyncio.to_thread(fairplug, *arguments)).stdout)

        bills = await listed()
        while any(bill["check"] == "waiting" for bill in bills):
            bills = await listed()

    # The cheapest hour had begun at plug-in, and the next is dear.
    assert metered_wh[2] == 0
    assert sorted(bill["charger"] for bill in bills) == sorted(KWH)
    for bill in bills:
        name = bill["charger"]
        assert (bill["check"], bill["differences"], bill["outside_kwh"]) == ("verified", [], 0)
        assert bill["kwh"] == street.wallboxes[name].meter_wh / 1000
        assert bill["kwh"] == pytest.approx(KWH[name], abs=0.1)
        # Each pays for the cheapest whole hours, and for the neighbour in the first of them.
        cost = 3 * (sum(PRICES[2 : 2 + KWH[name] // 3]) + EXTRA_CAR)
        assert bill["total"] == pytest.approx(cost, abs=0.02)
        log = (tmp_path / f"{name}.log").read_text()
        assert all(f"from {release / package}" in log for package in PACKAGES)
        assert "Traceback" not in log
    fairplug("aggregator", "verify", "-s", settings)
