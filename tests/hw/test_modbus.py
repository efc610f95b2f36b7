"""The maps against literal register values, so that driver and simulator cannot share a mistake."""

import asyncio
import contextlib
import re
import struct
import subprocess

import pytest

from hw.devices import Workbench, open_devices
from hw.interfaces import DeviceError, MeterReading, Pilot
from hw.modbus.register_map import find_map
from hw.settings import DeviceSettings
from hw.sim.car import Car
from hw.sim.modbus_server import phoenix_with_meter, serve_tcp
from hw.sim.personas import PERSONAS
from hw.sim.wallbox import Wallbox
from protocol.parsing import InputError
from service.address import free_port
from tests.support.brokers import program


def settings(device, port, **more):
    return DeviceSettings(device=find_map(device), host="127.0.0.1", port=port, **more)


@contextlib.asynccontextmanager
async def literal(device, unit, reads, now=lambda: 0, **more):
    """A server that knows only `reads`: hex by function and address. It lists what is written."""
    written = []

    async def answer(reader, writer):
        while header := await reader.read(6):
            request = await reader.readexactly(header[5])
            asked_unit, function, address, count = struct.unpack(">BBHH", request[:6])
            data = bytes.fromhex(reads.get((function, address), ""))
            if asked_unit == unit and function > 4:
                written.append((function, address, request[7 if function == 16 else 4 :].hex()))
                reply = request[:6]
            elif asked_unit == unit and len(data) == 2 * count:
                reply = bytes([unit, function, len(data)]) + data
            else:
                reply = bytes([asked_unit, function | 0x80, 2])
            writer.write(header[:4] + struct.pack(">H", len(reply)) + reply)
        writer.close()

    async with (
        await asyncio.start_server(answer, "127.0.0.1", 0) as server,
        contextlib.AsyncExitStack() as stack,
    ):
        place = settings(device, server.sockets[0].getsockname()[1], **more)
        yield *await Workbench(stack, now).open(place, optional_meter=True), written


@pytest.mark.parametrize(
    ("device", "unit", "reads", "energy_wh", "power_w"),
    [
        ("sdm230", 1, {(4, 0x48): "449a5000", (4, 0x0C): "43660000"}, 1_234_500, 230),
        ("sdm72", 1, {(4, 0x48): "449a5000", (4, 0x34): "43660000"}, 1_234_500, 230),
        ("sdm630", 1, {(4, 0x48): "7fc00000", (4, 0x34): "43660000"}, None, 230),
        (
            "abb-b23",
            1,
            {(3, 0x5000): "000000000001e240", (3, 0x5B14): "fffb6c20"},
            1_234_560,
            -3000,
        ),
        ("abb-b23", 1, {(3, 0x5000): "ff" * 8, (3, 0x5B14): "7fffffff"}, None, None),
        ("em340", 1, {(4, 0x34): "00020001", (4, 0x28): "75300000"}, 6_553_800, 3000),
        ("orno-we-517", 1, {(3, 0x108): "449a5000", (3, 0x1C): "40400000"}, 1_234_500, 3000),
        ("phoenix-em", 180, {(4, 128): "e2400001", (4, 120): "012c0000"}, 1_234_560, 3000),
        ("heidelberg", 1, {(4, 17): "0001e240", (4, 14): "0bb8"}, 123_456, 3000),
        ("alfen", 1, {(3, 374): "40fe240000000000", (3, 344): "453b8000"}, 123_456, 3000),
        ("alfen", 1, {(3, 374): "ff" * 8, (3, 344): "ffffffff"}, None, None),
        ("abb-terra", 1, {(3, 0x401E): "0001e240", (3, 0x401C): "00000bb8"}, 123_456, 3000),
        ("keba", 255, {(3, 1036): "0012d680", (3, 1020): "002dc6c0"}, 123_456, 3000),
    ],
)
async def test_meters(device, unit, reads, energy_wh, power_w):
    async with literal(device, unit, reads) as (_, meter, _):
        assert await meter.read() == MeterReading(energy_wh, power_w)


@pytest.mark.parametrize(
    ("device", "unit", "register", "states", "others"),
    [
        ("phoenix-ev-cc", 1, (4, 24000), {"4131": "A", "4232": "B", "4332": "C", "4600": "F"}, {}),
        ("phoenix-em", 180, (4, 100), {"0041": "A", "1243": "C", "0044": "D", "0045": "E"}, {}),
        ("heidelberg", 1, (4, 5), {f"{n:04x}": s for n, s in enumerate("AABBBCCEFF", 2)}, {}),
        ("evse-din", 1, (3, 1002), {f"{n:04x}": s for n, s in enumerate("ABCDF", 1)}, {}),
        (
            "alfen",
            1,
            (3, 1201),
            {
                f"{t.encode().hex():0<20}": s
                for t, s in zip(["A", "E", "B2", "C1", "C2", "D2", "F"], "AABBCDF", strict=True)
            },
            {},
        ),
        (
            "abb-terra",
            1,
            (3, 0x400C),
            {"00000000": "A", "00008300": "B", "00008400": "C", "00000500": "B"},
            {(3, 0x400A): "00000111"},
        ),
        ("abb-terra", 1, (3, 0x400C), {"00000500": "A"}, {(3, 0x400A): "00000011"}),
        (
            "keba",
            255,
            (3, 1000),
            {f"{n:08x}": s for n, s in enumerate("BBBCFB")},
            {(3, 1004): "00000007"},
        ),
        ("keba", 255, (3, 1004), {"00000000": "A", "00000003": "A"}, {(3, 1000): "00000001"}),
        ("keba", 255, (3, 1000), {"00000004": "F"}, {(3, 1004): "00000000"}),
    ],
)
async def test_states(device, unit, register, states, others):
    async with literal(device, unit, reads := dict(others)) as (charger, _, written):
        for reads[register], state in states.items():
            assert await charger.state() == state
    assert written == []


@pytest.mark.parametrize(
    ("device", "unit", "reads", "writes"),
    [
        (
            "phoenix-ev-cc",
            1,
            {},
            [(6, 4000, "0003"), (6, 22000, "000d"), (5, 20000, "ff00"), (5, 20000, "0000")],
        ),
        ("phoenix-em", 180, {}, [(6, 300, "000d"), (5, 400, "ff00"), (5, 400, "0000")]),
        (
            "heidelberg",
            1,
            {},
            [
                (16, 258, "0004"),
                (16, 259, "0001"),
                (16, 257, "ea60"),
                (16, 262, "003c"),
                (16, 261, "0082"),
                (16, 261, "0000"),
            ],
        ),
        ("evse-din", 1, {(3, 1005): "0010"}, [(16, 1000, "000d"), (16, 1000, "0000")]),
        (
            "evse-din",
            1,
            {(3, 1005): "0011", (3, 2005): "0001"},
            [(16, 1000, "000d"), (16, 1000, "0000")],
        ),
        (
            "evse-din",
            1,
            {(3, 1005): "0011", (3, 2005): "0081"},
            [(16, 1000, "0514"), (16, 1000, "0000")],
        ),
        ("alfen", 1, {}, [(16, 1210, "41500000"), (16, 1210, "00000000")]),
        (
            "abb-terra",
            1,
            {},
            [(16, 0x4109, "0006"), (16, 0x4100, "000032c8"), (16, 0x4100, "00000000")],
        ),
        (
            "keba",
            255,
            {},
            [
                (6, 5016, "1770"),
                (6, 5018, "003c"),
                (6, 5004, "32c8"),
                (6, 5014, "0001"),
                (6, 5014, "0000"),
            ],
        ),
    ],
)
async def test_13_amps_and_then_a_pause(device, unit, reads, writes):
    async with literal(device, unit, reads) as (charger, _, written):
        await charger.offer(13)
        await charger.offer(0)
    assert written == writes


@pytest.mark.parametrize(
    ("status", "error", "state"),
    [("0500", "0400", "F"), ("0200", "0002", "F"), ("0400", "2000", "C"), ("0100", "0080", "B")],
)
async def test_an_abb_error_is_named_and_a_grave_one_is_a_fault(status, error, state):
    reads = {(3, 0x400C): f"0000{status}", (3, 0x400A): "00000111", (3, 0x4008): f"0000{error}"}
    async with literal("abb-terra", 1, reads) as (charger, _, _):
        assert (await charger.state(), charger.fault) == (state, f"it shows error 0x{error}")
        reads[3, 0x4008] = "00000000"
        assert (await charger.state() != "F", charger.fault) == (True, None)


@pytest.mark.parametrize(("held", "lost"), [("00003e80", False), ("00001770", True), ("", False)])
async def test_an_abb_that_lowers_the_current_itself_has_not_lost_the_command(held, lost):
    reads = {(3, 0x400C): "00008400", (3, 0x400E): "00002710", (3, 0x4022): held}
    time = [0]
    async with literal("abb-terra", 1, reads, lambda: time[0]) as (charger, _, _):
        await charger.offer(16)
        time[0] = 60
        assert (await charger.state(), bool(charger.warning)) == ("C", lost)


@pytest.mark.parametrize(
    ("device", "register", "box", "car"),
    [
        ("heidelberg", (4, 5), "0006", "0005"),
        ("abb-terra", (3, 0x400C), "00000100", "00000200"),
        ("alfen", (3, 1201), "4231" + "00" * 8, "4232" + "00" * 8),
    ],
)
async def test_a_box_that_offers_nothing_is_told_from_an_idle_car(device, register, box, car):
    async with literal(device, 1, reads := {}) as (charger, _, _):
        for reads[register] in (box, car):
            assert await charger.state() is Pilot.B
            assert charger.withholding == (reads[register] == box)


async def test_heidelberg_wakes_a_car_by_locking():
    async with literal("heidelberg", 1, {(4, 5): "0063"}) as (charger, _, written):
        await charger.interrupt(True)
        await charger.interrupt(False)
        with pytest.raises(DeviceError, match="not in the register map"):
            await charger.state()
    assert written == [(16, 259, "0000"), (16, 259, "0001")]


async def test_a_late_rtu_reply_is_not_taken_for_the_next():
    box = Wallbox(lambda: 0, meter_wh=5000)
    async with serve_tcp(phoenix_with_meter(box), rtu=True) as port:
        pair = (settings(name, port, rtu=True) for name in ("phoenix-em", "sdm120"))
        async with open_devices(*pair, box.now) as (_, meter):
            box.set_fault("silent", True)
            with pytest.raises(DeviceError, match="did not answer"):
                await meter.read()
            box.set_fault("silent", False)
            assert await meter.read() == MeterReading(5000, 0)


async def test_the_driver_recovers_when_a_device_comes_back():
    port, box = free_port(), Wallbox(lambda: 0)
    async with open_devices(settings("keba", port), None, box.now) as (charger, _):
        for _ in range(2):
            with pytest.raises(DeviceError, match=f"127.0.0.1:{port}"):
                await charger.state()
            async with serve_tcp({255: PERSONAS["keba-p30"](box)}, port=port):
                assert await charger.state() is Pilot.A


@pytest.mark.parametrize(
    ("wallbox", "meter", "message"),
    [
        (
            "phoenix",
            None,
            "unknown device 'phoenix': choose from phoenix-em-cp-pp-eth, phoenix-ev-cc",
        ),
        ("eastron-sdm120", None, "not a wallbox"),
        ("evse-din", None, "meter: the device has no meter"),
        ("heidelberg", "sdm120", "meter: it shares the wallbox's line"),
    ],
)
async def test_a_wrong_device_is_named(tmp_path, wallbox, meter, message):
    pair = (
        name and DeviceSettings(device=find_map(name), serial=tmp_path / "tty")
        for name in (wallbox, meter)
    )
    with pytest.raises(InputError, match=message):
        async with open_devices(*pair, lambda: 0):
            pass


@pytest.mark.parametrize(
    ("device", "query", "shown"),
    [
        ("eastron-sdm630", "-a 1 -t 3:float -B -r 72", "1234.5"),
        ("eastron-sdm630", "-a 1 -t 3:float -B -r 52", "2990"),
        ("carlo-gavazzi-em340", "-a 1 -t 3:int -r 52", "12345"),
        ("heidelberg-energy-control", "-a 1 -t 3 -r 5", "7"),
        ("phoenix-em-cp-pp-eth", "-a 180 -t 0 -r 400", "1"),
        ("abb-terra-ac", "-a 1 -t 4:int -B -r 16398", "13000"),
    ],
)
async def test_mbpoll_reads_the_simulator(device, query, shown):
    box = Wallbox(lambda: 0, meter_wh=1_234_500)
    box.plug_in(Car())
    box.offer(13)
    async with serve_tcp({PERSONAS[device].unit: PERSONAS[device](box)}) as port:
        command = [program("mbpoll"), "-0", "-1", "-p", str(port), *query.split(), "127.0.0.1"]
        done = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True)
    assert re.findall(r"\]:\s+(\S+)", done.stdout) == [shown]
