"""The house's meter and its fuse, with a real agent and real connections."""

import contextlib
import math
from datetime import UTC

import pytest

from charger_agent.daemon import AgentDaemon
from charger_agent.fuse import Fuse, FuseGuard
from charger_agent.house import HouseMeter, HouseSettings, open_house
from charger_agent.logic.home import Wiring
from charger_agent.settings import AgentSettings
from hw.devices import Workbench
from hw.interfaces import HouseReading, MeterReading, Pilot
from hw.sim.car import Car
from hw.sim.modbus_server import serve_tcp
from hw.sim.personas import Persona, high_first, low_first
from hw.sim.wallbox import Wallbox
from protocol.link import Link
from protocol.parsing import convert
from service.settings import load_settings
from service.tasks import running
from simulation.stepped_clock import SteppedClock
from simulation.world import driver
from tests.support.brokers import mosquitto_process
from tests.support.installs import install
from tests.support.waiting import until
from tests.support.world import MIDNIGHT

AMPS = (4, 5, 6)
SHOWN = {
    "eastron-sdm630": {0x34: high_first("f", -900)}
    | {4 + 2 * n: high_first("f", 3 + n) for n in (1, 2, 3)},
    "abb-b23": {0x5B14: high_first("i", -90_000)}
    | {0x5B0C + 2 * n: high_first("I", 100 * a) for n, a in enumerate(AMPS)},
    "carlo-gavazzi-em340": {0x28: low_first("i", -9000)}
    | {0x0C + 2 * n: low_first("i", 1000 * a) for n, a in enumerate(AMPS)},
    "orno-we-516": {0x1C: high_first("f", -0.9)}
    | {0x16 + 2 * n: high_first("f", a) for n, a in enumerate(AMPS)},
}


@pytest.mark.parametrize("device", SHOWN)
async def test_a_meter_gives_its_phases_and_the_export(device):
    persona = Persona(Wallbox(lambda: 0))
    persona.inputs = persona.holdings = lambda: SHOWN[device]
    async with serve_tcp({1: persona}) as port, contextlib.AsyncExitStack() as stack:
        keys = {"meter": {"device": device, "host": "127.0.0.1", "port": port}, "fuse_amps": 25}
        bench = Workbench(stack, lambda: 0)
        async with open_house(convert(keys, HouseSettings), None, bench, None) as meter:
            reading = await meter.fresh()
    guard = FuseGuard(Fuse(20), Wiring(), 0)
    assert guard.limit_w(0, reading, Pilot.B, MeterReading(0, 0)) == 14 * 230
    assert (reading.amps, guard.export_w) == (pytest.approx(AMPS), 900)


@pytest.mark.parametrize(
    "payload",
    [b"", b"unavailable", b"NaN", b"1e999", b"true", b"{}", b'{"amps": [1, null]}', b"\xff"],
)
async def test_nonsense_is_no_reading(payload):
    meter = HouseMeter()
    meter.hear(payload)
    assert await meter.fresh() is None
    assert meter.problem


def test_a_car_whose_own_meter_lags_is_not_taken_for_the_house():
    guard = FuseGuard(Fuse(25), Wiring(), 0)
    guard.limit_w(0, HouseReading(2000), Pilot.B, MeterReading(0, 0))
    guard.note_offer(0, 16)
    assert guard.limit_w(9, HouseReading(5680), Pilot.C, MeterReading(0, 0)) == math.inf


@contextlib.asynccontextmanager
async def agent_on_a_topic(folder, house):
    """Running, with a car plugged in, and a link that can publish the house's load."""
    clock = SteppedClock(MIDNIGHT)
    clock.uptime = clock.now
    box = Wallbox(clock.now)
    box.plug_in(Car())
    with mosquitto_process(folder) as broker:
        async with install("tcp keba-p30", box, folder) as found:
            (file := folder / "agent.yaml").write_text(
                f"{{charger: a, store: a.db, timezone: UTC, wallbox: {found.wallbox},"
                f" broker: {{host: 127.0.0.1, port: {broker.port}}}, debounce_seconds: 0,"
                f" house: {{meter: house/grid, {house}}},"
                " profile: [{by: '07:00', must: {kwh: 6, up_to: 1}}]}"
            )
            agent = AgentDaemon(load_settings(file, AgentSettings), clock)
            link = Link(broker, "test", "x", lambda *_: None)
            async with running(agent.run()), running(link.run()):
                yield agent, link, box, clock


async def test_an_agent_follows_a_topic_and_warns_when_it_falls_silent(tmp_path):
    house = "fuse_amps: 25, includes_car: false"
    async with agent_on_a_topic(tmp_path, house) as (agent, link, box, clock):

        def seen(payload, condition):
            link.publish("house/grid", payload)
            return condition()

        await until(lambda: seen(b'{"amps": [3, 15, 1]}', lambda: agent.fuse.reading), 20)
        session = await until(lambda: agent.snapshot().agent.current, 20)
        agent.snapshot().store.leave_request(driver.charge_now(5)(session, clock.now(), UTC))
        await until(lambda: seen(b"3450", lambda: box.power_w == 2300), 20)

        def warned():
            clock.move_to(clock.now() + 0.2)
            return "house's meter is silent" in (agent.snapshot().trouble or "")

        await until(warned, 20)
        await until(lambda: box.power_w == 1380, 20)


async def test_an_agent_follows_the_export_on_a_topic_with_no_fuse_and_no_market(tmp_path):
    async with agent_on_a_topic(tmp_path, "solar: true") as (agent, link, box, clock):

        def follows(surplus_w, car_w):
            link.publish("house/grid", b"%d" % (box.power_w - surplus_w))
            clock.move_to(clock.now() + 2)
            return box.power_w == car_w

        await until(lambda: follows(2400, 2300), 20)
        await until(lambda: follows(2400, 2300) and own_wh(agent) > 20, 20)
        await until(lambda: follows(1700, 1610), 20)
        assert agent.snapshot().agent.current.metering.total_wh < 10


def own_wh(agent):
    return agent.snapshot().agent.current.metering.own_wh
