"""A simulated wallbox behind each kind of driver, with the settings that reach it."""

import asyncio
import contextlib
from dataclasses import dataclass

import gpiozero
from gpiozero.pins.mock import MockFactory

from hw.modbus.register_map import SerialLine, built_in_maps
from hw.sim.modbus_server import serve_serial, serve_tcp
from hw.sim.ocpp_client import ChargePoint
from hw.sim.personas import PERSONAS
from hw.sim.pins import Harness
from service.address import free_port
from service.tasks import running
from tests.support.brokers import program
from tests.support.waiting import until

WALLBOXES = [name for name, each in built_in_maps().items() if each.charger]
METERS = [name for name, each in built_in_maps().items() if not each.charger]


@dataclass
class Install:
    wallbox: dict
    meter: dict | None = None
    catch_up: object = lambda: True
    """Says whether the devices have told all that has happened, and nudges them if need be."""


@contextlib.asynccontextmanager
async def serial_cable(folder):
    ends = [folder / "ttyA", folder / "ttyB"]
    socat = await asyncio.create_subprocess_exec(
        program("socat"), *(f"pty,rawer,link={end}" for end in ends)
    )
    try:
        await until(lambda: all(end.exists() for end in ends))
        yield ends
    finally:
        socat.terminate()
        await socat.wait()


@contextlib.contextmanager
def mock_pins():
    gpiozero.Device.pin_factory = factory = MockFactory()
    try:
        yield factory
    finally:
        factory.reset()
        gpiozero.Device.pin_factory = None


@contextlib.asynccontextmanager
async def install(kind, box, folder):
    """`kind` is gpio, ocpp1.6, ocpp2.0.1, or `link wallbox [meter]` with tcp, rtu or serial."""
    if kind == "gpio":
        with mock_pins() as pins:
            harness = Harness(box, pins.pin(17), pins.pin(27), pins.pin(22))
            yield Install(
                {"device": "gpio", "plug_pin": 17, "enable_pin": 27},
                {"device": "s0", "pulse_pin": 22},
                lambda: harness.carry() or True,
            )
    elif kind.startswith("ocpp"):
        point, address = ChargePoint(box, kind.removeprefix("ocpp")), f"127.0.0.1:{free_port()}"
        async with running(point.run(f"ws://{address}/garage")):
            settings = {"device": "ocpp", "listen": address}
            yield Install(settings, None, lambda: point.reported_at == box.now())
    else:
        async with _modbus(box, folder, *kind.split()) as found:
            yield found


@contextlib.asynccontextmanager
async def _modbus(box, folder, link, wallbox, meter=None):
    units = {PERSONAS[wallbox].unit: PERSONAS[wallbox](box)}
    units |= {2: PERSONAS[meter](box)} if meter else {}
    async with contextlib.AsyncExitStack() as stack:
        if link == "serial":
            ours, theirs = await stack.enter_async_context(serial_cable(folder))
            await stack.enter_async_context(serve_serial(units, theirs, SerialLine()))
            place = {"serial": ours, "baud": 9600, "parity": "none"}
        else:
            port = await stack.enter_async_context(serve_tcp(units, rtu=link == "rtu"))
            place = {"host": "127.0.0.1", "port": port, "rtu": link == "rtu"}
        yield Install({"device": wallbox, **place}, meter and {"device": meter, "unit": 2, **place})
