"""One Modbus connection, which several devices may share. Every failure is a `DeviceError`."""

import asyncio
import struct
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

from pymodbus import FramerType, ModbusException
from pymodbus.client import AsyncModbusSerialClient, AsyncModbusTcpClient, ModbusBaseClient
from pymodbus.pdu import ModbusPDU

from hw.interfaces import DeviceError
from hw.modbus.register_map import SerialLine
from hw.modbus.registers import Register
from protocol.cancellation import keeping_cancellation

TIMEOUT_SECONDS = 1.0

# The agent's next cycle is the retry, so the library neither retries nor reconnects.
_NO_RETRIES: dict[str, Any] = {"timeout": TIMEOUT_SECONDS, "retries": 0, "reconnect_delay": 0}


class RefusedError(DeviceError):
    """The device answered, with a Modbus exception."""


class Bus:
    def __init__(self, name: str, client: ModbusBaseClient, rtu: bool) -> None:
        self._name, self._client, self._rtu = name, client, rtu
        self._turn = asyncio.Lock()
        self._quiet_until = 0.0
        self.gap_seconds = 0.0

    @classmethod
    def tcp(cls, host: str, port: int, *, rtu: bool = False) -> Self:
        framer = FramerType.RTU if rtu else FramerType.SOCKET
        client = AsyncModbusTcpClient(host, port=port, framer=framer, **_NO_RETRIES)
        return cls(f"{host}:{port}", client, rtu)

    @classmethod
    def serial(cls, path: Path, line: SerialLine) -> Self:
        client = AsyncModbusSerialClient(str(path), **serial_options(path, line), **_NO_RETRIES)
        return cls(str(path), client, rtu=True)

    def close(self) -> None:
        self._client.close()

    async def read(self, unit: int, register: Register) -> float | str | None:
        client, address = self._client, register.address
        if register.table == "coil":
            reply = await self._ask(unit, partial(client.read_coils, address, device_id=unit))
            return any(reply.bits[:1])
        holding = register.table == "holding"
        read = client.read_holding_registers if holding else client.read_input_registers
        reply = await self._ask(unit, partial(read, address, count=register.words, device_id=unit))
        if len(reply.registers) != register.words or reply.function_code != (3 if holding else 4):
            self._start_afresh()
            raise DeviceError(f"{self._name} unit {unit} answered another question")
        return register.decode(list(reply.registers))

    async def write(self, unit: int, register: Register, value: float) -> None:
        client, address = self._client, register.address
        if register.table == "coil":
            await self._ask(unit, partial(client.write_coil, address, bool(value), device_id=unit))
            return
        try:
            words = register.encode(value)
        except struct.error:
            raise DeviceError(f"{value:g} does not fit register {address}") from None
        if len(words) == 1 and register.function == 6:
            await self._ask(unit, partial(client.write_register, address, *words, device_id=unit))
        else:
            await self._ask(unit, partial(client.write_registers, address, words, device_id=unit))

    async def _ask(self, unit: int, request: Callable[[], Awaitable[ModbusPDU]]) -> ModbusPDU:
        async with self._turn:
            await asyncio.sleep(max(0, self._quiet_until - time.monotonic()))
            # pymodbus turns a cancellation into an error, or drops one that meets a reply.
            with keeping_cancellation():
                reply = await self._exchange(unit, request)
            self._quiet_until = time.monotonic() + self.gap_seconds * self._rtu
        if reply.isError():
            raise RefusedError(
                f"{self._name} unit {unit} refused: exception {reply.exception_code}"
            )
        return reply

    async def _exchange(self, unit: int, request: Callable[[], Awaitable[ModbusPDU]]) -> ModbusPDU:
        if not self._client.connected and not await self._client.connect():
            raise DeviceError(f"cannot open {self._name}")
        try:
            return await request()
        except (ModbusException, OSError) as error:
            self._start_afresh()
            raise DeviceError(f"{self._name} unit {unit} did not answer") from error

    def _start_afresh(self) -> None:
        """An RTU reply does not say what it answers, so let a late one pass before asking again."""
        self._client.close()
        self._quiet_until = time.monotonic() + TIMEOUT_SECONDS * self._rtu


def serial_options(path: Path, line: SerialLine) -> dict[str, Any]:
    # A pseudo-terminal has no parity bit, and refuses to be given one.
    parity = "none" if path.resolve().is_relative_to("/dev/pts") else line.parity
    return {"baudrate": line.baud, "parity": parity[0].upper(), "stopbits": line.stop_bits}


@dataclass(frozen=True)
class Device:
    """One unit on a bus."""

    bus: Bus
    unit: int

    async def read(self, register: Register) -> float | str | None:
        return await self.bus.read(self.unit, register)

    async def number(self, register: Register) -> float | None:
        value = await self.read(register)
        return None if isinstance(value, str) else value

    async def write(self, register: Register, value: float) -> None:
        await self.bus.write(self.unit, register, value)
