"""What every driver must do, whatever it speaks."""

import asyncio
import contextlib

import pytest

from hw.devices import open_devices
from hw.interfaces import DeviceError, Pilot
from hw.modbus.register_map import built_in_maps
from hw.settings import DeviceSettings
from hw.sim.car import Car
from hw.sim.wallbox import Wallbox
from protocol.parsing import convert
from simulation.stepped_clock import SteppedClock
from tests.support.installs import METERS, WALLBOXES, install
from tests.support.waiting import until
from tests.support.world import MIDNIGHT


def metered(name):
    own = built_in_maps()[name].meter
    return name if own and not own.optional else f"{name} eastron-sdm120"


KINDS = [
    *(f"tcp {metered(name)}" for name in WALLBOXES),
    *(f"tcp phoenix-em-cp-pp-eth {name}" for name in METERS),
    "rtu phoenix-ev-cc abb-b23",
    "serial phoenix-ev-cc carlo-gavazzi-em340",
    "ocpp1.6",
    "ocpp2.0.1",
    "gpio",
]
WITH_WATCHDOG = [
    "tcp heidelberg-energy-control",
    "tcp alfen-eve",
    "tcp abb-terra-ac",
    "tcp keba-p30",
    "ocpp1.6",
    "ocpp2.0.1",
]


class Bench:
    def __init__(self, clock, box, found, charger, meter):
        self.clock, self.box, self.found, self.charger, self.meter = (
            clock,
            box,
            found,
            charger,
            meter,
        )

    async def eventually(self, look, expected):
        async with asyncio.timeout(30):
            while True:
                await until(self.found.catch_up)
                with contextlib.suppress(DeviceError):
                    if await look() == expected:
                        return
                await asyncio.sleep(0.005)

    async def offer(self, amps):
        await self.eventually(lambda: self.charger.offer(amps), None)
        await self.eventually(self.charger.state, Pilot.C if amps else Pilot.B)

    async def live(self, seconds, step=10):
        for _ in range(seconds // step):
            self.clock.move_to(self.clock.now() + step)
            await until(self.found.catch_up)
            await self.charger.state()


@pytest.fixture
async def bench(request, tmp_path):
    clock = SteppedClock(MIDNIGHT)
    box = Wallbox(clock.now, meter_wh=4_000_000)
    async with install(request.param, box, tmp_path) as found:
        settings = [each and convert(each, DeviceSettings) for each in (found.wallbox, found.meter)]
        async with open_devices(*settings, clock.now) as devices:
            yield Bench(clock, box, found, *devices)


@pytest.mark.parametrize("bench", KINDS, indirect=True)
async def test_a_car_is_seen_charged_metered_and_paused(bench):
    await bench.eventually(bench.charger.state, Pilot.A)
    bench.box.plug_in(Car())
    await bench.eventually(bench.charger.state, Pilot.B)
    await bench.offer(0)
    before = (await bench.meter.read()).energy_wh

    await bench.offer(16)
    await bench.live(200)
    reading = await bench.meter.read()
    assert bench.box.meter_wh - 4_000_000 == 204
    assert 200 <= reading.energy_wh - before <= 204
    assert reading.power_w == pytest.approx(3680, rel=0.01) or "pulse_pin" in bench.found.meter

    await bench.offer(0)
    await bench.live(200)
    assert ((await bench.meter.read()).power_w, bench.box.meter_wh) == (0, 4_000_204)
    assert (bench.box.starts, bench.charger.warning) == (1, None)
    bench.box.unplug()
    await bench.eventually(bench.charger.state, Pilot.A)


@pytest.mark.parametrize("bench", WITH_WATCHDOG, indirect=True)
async def test_a_pause_lasts_while_the_agent_lives_and_no_longer(bench):
    bench.box.plug_in(Car())
    await bench.offer(10)
    await bench.offer(0)
    await bench.live(900, step=15)
    assert bench.box.meter_wh == 4_000_000
    bench.clock.move_to(bench.clock.now() + 900)
    assert bench.box.power_w == 6 * 230


@pytest.mark.parametrize(
    "bench", [f"tcp {metered(n)}" for n in WALLBOXES if n != "keba-p30"], indirect=True
)
async def test_a_command_that_the_box_lost_is_put_back(bench):
    bench.box.plug_in(Car())
    await bench.offer(10)
    bench.box.offer(32)
    await bench.live(30, step=30)
    assert bench.box.power_w == 2300
    assert "did not keep" in bench.charger.warning


SETTABLE = [kind for kind in WITH_WATCHDOG if "alfen" not in kind]


@pytest.mark.parametrize("bench", SETTABLE, indirect=True)
@pytest.mark.parametrize(("most", "watts"), [(0, 0), (5, 0), (10, 1380), (None, 1380)])
async def test_a_box_whose_agent_died_offers_no_more_than_was_set(bench, most, watts):
    bench.box.plug_in(Car())
    await bench.charger.limit_failsafe(6 if watts == 0 else 0)
    await bench.offer(16)
    await bench.live(150, step=15)
    assert (bench.box.power_w, bench.box.starts) == (3680, 1)
    await bench.charger.limit_failsafe(most)
    assert most is None or bench.charger.hold_seconds <= 120
    bench.clock.move_to(bench.clock.now() + bench.charger.hold_seconds)
    assert bench.box.power_w == watts


@pytest.mark.parametrize(
    "bench", ["gpio", "tcp alfen-eve", "tcp evse-din eastron-sdm120"], indirect=True
)
async def test_a_box_with_no_failsafe_to_set_promises_nothing(bench):
    bench.box.plug_in(Car())
    await bench.charger.limit_failsafe(0)
    await bench.offer(16)
    bench.clock.move_to(bench.clock.now() + 900)
    assert bench.box.power_w
    assert bench.charger.hold_seconds is None
    alfen = bench.found.wallbox["device"] == "alfen-eve"
    assert ("safe current" in (bench.charger.warning or "")) == alfen


@pytest.mark.parametrize("bench", SETTABLE, indirect=True)
async def test_a_failsafe_that_has_not_changed_is_not_written_again(bench, monkeypatch):
    bench.box.plug_in(Car())
    await bench.offer(16)
    await bench.charger.limit_failsafe(0)
    heard = []
    monkeypatch.setattr(bench.box, "fall_back", lambda *step: heard.append(step))
    await bench.charger.limit_failsafe(5)
    assert heard == []
