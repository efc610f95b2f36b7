"""A simulated wallbox as a Phoenix EM-CP-PP-ETH and an Eastron SDM120, on one Modbus TCP port.

The registers are written out here, not read from the drivers' maps, so that driver and simulator
cannot share a mistake.
"""

import contextlib
import struct
from collections.abc import AsyncIterator

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from hw.sim.car import VOLTS
from hw.sim.wallbox import Wallbox

Written = list[int] | list[bool] | None

_READ_INPUT, _WRITE_COIL, _WRITE_REGISTER = 4, 5, 6


@contextlib.asynccontextmanager
async def serve_modbus(wallbox: Wallbox, port: int = 0) -> AsyncIterator[int]:
    """Serve on loopback, and yield the port."""
    server = ModbusTcpServer([_phoenix(wallbox), _sdm120(wallbox)], address=("127.0.0.1", port))
    await server.serve_forever(background=True)
    try:
        yield server.transport.sockets[0].getsockname()[1]  # type: ignore[attr-defined]
    finally:
        await server.shutdown()


def _phoenix(wallbox: Wallbox) -> SimDevice:
    async def access(
        function: int, start: int, _address: int, _count: int, words: list[int], written: Written
    ) -> ExcCodes | None:
        if function == _READ_INPUT:
            words[100 - start] = ord(wallbox.state)
        elif written and function == _WRITE_COIL:
            wallbox.enable(bool(written[0]))
        elif written and function == _WRITE_REGISTER:
            if not 6 <= written[0] <= 80:
                return ExcCodes.ILLEGAL_VALUE
            wallbox.set_limit(written[0])
        return None

    tables = ([_bits(400)], [_bits(0)], [_words(300, 1)], [_words(100, 1)])
    return SimDevice(180, tables, action=access)


def _sdm120(wallbox: Wallbox) -> SimDevice:
    async def access(
        function: int, _start: int, _address: int, _count: int, words: list[int], _: Written
    ) -> None:
        if function == _READ_INPUT:
            power = wallbox.power_w
            floats = {0x00: VOLTS, 0x06: power / VOLTS, 0x0C: power, 0x48: wallbox.meter_wh / 1000}
            for address, value in floats.items():
                words[address : address + 2] = struct.unpack(">HH", struct.pack(">f", value))

    tables = ([_bits(0)], [_bits(0)], [_words(0, 1)], [_words(0, 0x4A)])
    return SimDevice(1, tables, action=access)


def _bits(address: int) -> SimData:
    return SimData(address, values=False, datatype=DataType.BITS)


def _words(address: int, count: int) -> SimData:
    return SimData(address, count=count, datatype=DataType.REGISTERS)
