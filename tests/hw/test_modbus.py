import asyncio
import struct

import pytest

from hw.devices import DeviceSettings, open_devices
from hw.interfaces import DeviceError, MeterReading, Pilot
from hw.modbus.register_map import Register, load_map
from hw.sim.car import Car
from hw.sim.modbus_server import serve_modbus
from hw.sim.wallbox import Wallbox
from protocol.parsing import InputError
from simulation.demo.street import free_port
from simulation.stepped_clock import SteppedClock


def devices_at(port, wallbox="phoenix-em-cp-pp-eth", meter="eastron-sdm120"):
    place = {"host": "127.0.0.1", "port": port}
    return open_devices(
        DeviceSettings(device=wallbox, **place), meter and DeviceSettings(device=meter, **place)
    )


@pytest.mark.parametrize(
    ("form", "words", "value"),
    [
        ({"type": "float32"}, [0x4366, 0x0000], 230.0),
        ({"type": "int32", "first_word": "low", "scale": 0.1}, [0x7530, 0x0000], 3000),
        ({"type": "uint64", "scale": 0.01}, [0, 0, 0x0001, 0xE240], 1234.56),
        ({"scale": 0.1}, [130], 13),
    ],
)
def test_literal_registers(form, words, value):
    register = Register(table="input", address=0, **form)
    assert register.decode(words) == pytest.approx(value)
    assert register.encode(value) == words


def test_a_float_that_is_no_number_is_an_error():
    with pytest.raises(DeviceError, match="holds no value"):
        load_map("eastron-sdm120").meter.energy_wh.decode([0xFFFF, 0xFFFF])


async def test_the_bytes_on_the_wire():
    replies = {
        "b40400640001": "b404021243",
        "b406012c000d": "b406012c000d",
        "b4050190ff00": "b4050190ff00",
        "b40501900000": "b40501900000",
        "010400480002": "010404449a5000",
        "0104000c0002": "010404453b8000",
    }
    asked = []

    async def device(reader, writer):
        while header := await reader.read(6):
            asked.append((await reader.readexactly(header[5])).hex())
            reply = bytes.fromhex(replies[asked[-1]])
            writer.write(header[:4] + struct.pack(">H", len(reply)) + reply)
        writer.close()

    async with await asyncio.start_server(device, "127.0.0.1", 0) as server:
        with devices_at(server.sockets[0].getsockname()[1]) as (charger, meter):
            assert await charger.state() is Pilot.C
            await charger.offer(13)
            await charger.offer(0)
            assert await meter.read() == MeterReading(1_234_500, 3000)
    assert asked == list(replies)


async def test_the_driver_charges_a_simulated_car():
    clock = SteppedClock(0)
    wallbox = Wallbox(clock.now, meter_wh=4_000_000)
    async with serve_modbus(wallbox) as port:
        with devices_at(port) as (charger, meter):
            assert await charger.state() is Pilot.A
            wallbox.plug_in(Car())
            assert await charger.state() is Pilot.B
            await charger.offer(10)
            clock.move_to(1801)
            assert await charger.state() is Pilot.C
            assert await meter.read() == MeterReading(4_001_150, 2300)
            with pytest.raises(DeviceError, match="refused"):
                await charger.offer(3)
            await charger.offer(0)
            assert (await meter.read()).power_w == 0


async def test_the_driver_recovers_when_a_device_comes_back():
    port = free_port()
    with devices_at(port) as (charger, _):
        for _ in range(2):
            with pytest.raises(DeviceError, match=f"127.0.0.1:{port}"):
                await charger.state()
            async with serve_modbus(Wallbox(lambda: 0), port):
                assert await charger.state() is Pilot.A


@pytest.mark.parametrize(
    ("wallbox", "meter", "message"),
    [
        ("nonesuch", None, "wallbox: unknown device 'nonesuch': choose from"),
        ("eastron-sdm120", None, "is not a wallbox"),
        ("phoenix-em-cp-pp-eth", None, "has no meter"),
    ],
)
async def test_a_wrong_device_is_named(wallbox, meter, message):
    with pytest.raises(InputError, match=message), devices_at(free_port(), wallbox, meter):
        pass


def test_a_car_keeps_its_own_limit_and_tapers():
    car = Car(battery_wh=100, stored_wh=50, most_power_w=3300)
    assert [car.draw_w(amps) for amps in (5, 6, 32)] == [0, 1380, 3300]
    car.stored_wh = 90
    assert car.draw_w(32) == pytest.approx(1650)
    car.stored_wh = 100
    assert car.draw_w(32) == 0
