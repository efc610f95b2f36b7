"""Simulated devices on a real Modbus TCP port or serial line."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Mapping
from pathlib import Path

from pymodbus import FramerType
from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusBaseServer, ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from hw.modbus.bus import TIMEOUT_SECONDS, serial_options
from hw.modbus.register_map import SerialLine
from hw.sim.personas import Persona, PhoenixEth, Sdm120, Words
from hw.sim.wallbox import Wallbox
from protocol.parsing import InputError

Units = Mapping[int, Persona]

_READ_COILS, _READ_HOLDING, _READ_INPUT, _WRITE_COIL = 1, 3, 4, 5


def phoenix_with_meter(wallbox: Wallbox) -> Units:
    return {180: PhoenixEth(wallbox), 1: Sdm120(wallbox)}


@contextlib.asynccontextmanager
async def serve_tcp(
    units: Units, host: str = "127.0.0.1", port: int = 0, *, rtu: bool = False
) -> AsyncIterator[int]:
    """Yields the port."""
    framer = FramerType.RTU if rtu else FramerType.SOCKET
    server = ModbusTcpServer(_devices(units), framer=framer, address=(host, port))
    async with _running(server, f"{host}:{port}"):
        yield server.transport.sockets[0].getsockname()[1]  # type: ignore[attr-defined]


@contextlib.asynccontextmanager
async def serve_serial(units: Units, path: Path, line: SerialLine) -> AsyncIterator[None]:
    options = serial_options(path, line)
    server = ModbusSerialServer(
        _devices(units), port=str(path), ignore_missing_devices=True, **options
    )
    async with _running(server, str(path)):
        yield


@contextlib.asynccontextmanager
async def _running(server: ModbusBaseServer, place: str) -> AsyncIterator[None]:
    try:
        await server.serve_forever(background=True)
    except (RuntimeError, OSError):
        raise InputError(f"cannot serve on {place}: is it right, and free?") from None
    try:
        yield
    finally:
        await server.shutdown()


def _devices(units: Units) -> list[SimDevice]:
    return [_device(unit, persona) for unit, persona in units.items()]


def _device(unit: int, persona: Persona) -> SimDevice:
    async def access(
        function: int,
        start: int,
        address: int,
        _: int,
        words: list[int],
        written: list[int] | list[bool] | None,
    ) -> ExcCodes | None:
        if "silent" in persona.box.faults:
            await asyncio.sleep(1.5 * TIMEOUT_SECONDS)
            return ExcCodes.DEVICE_BUSY
        if written and function == _WRITE_COIL:
            persona.box.enable(bool(written[0]))
        elif written:
            if persona.writable.get(address) not in (0, function):
                return ExcCodes.ILLEGAL_ADDRESS
            persona.written[address] = list(written)
            if not persona.write(address, written):
                return ExcCodes.ILLEGAL_VALUE
        elif function == _READ_COILS:
            words[0] = persona.box.enabled << (address % 16)
        elif function in (_READ_HOLDING, _READ_INPUT):
            shown = persona.inputs() if function == _READ_INPUT else persona.holdings()
            for first, values in shown.items():
                words[first - start : first - start + len(values)] = values
        persona.heard()
        return None

    holdings = {address: [0, 0] for address in persona.writable} | persona.holdings()
    coils = [SimData(persona.coil or 0, values=False, datatype=DataType.BITS)]
    unused = [SimData(0, values=False, datatype=DataType.BITS)]
    return SimDevice(
        unit, (coils, unused, _block(holdings), _block(persona.inputs())), action=access
    )


def _block(shown: Words) -> list[SimData]:
    first = min(shown, default=0)
    end = max((address + len(words) for address, words in shown.items()), default=1)
    return [SimData(first, count=end - first, datatype=DataType.REGISTERS)]
