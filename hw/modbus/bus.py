"""One Modbus connection, which several devices may share. Every failure is a `DeviceError`."""

import asyncio
from collections.abc import Awaitable, Callable

from pymodbus import ModbusException
from pymodbus.client import AsyncModbusTcpClient
from pymodbus.pdu import ModbusPDU

from hw.interfaces import DeviceError
from hw.modbus.register_map import Register

TIMEOUT_SECONDS = 2


class Bus:
    def __init__(self, host: str, port: int) -> None:
        self._name = f"{host}:{port}"
        # The agent's next cycle is the retry, so the library neither retries nor reconnects.
        self._client = AsyncModbusTcpClient(
            host, port=port, timeout=TIMEOUT_SECONDS, retries=0, reconnect_delay=0
        )

    async def read(self, unit: int, register: Register) -> float:
        client, address = self._client, register.address
        if register.table == "coil":
            reply = await self._ask(unit, lambda: client.read_coils(address, device_id=unit))
            return reply.bits[0]
        holding = register.table == "holding"
        read = client.read_holding_registers if holding else client.read_input_registers
        reply = await self._ask(unit, lambda: read(address, count=register.words, device_id=unit))
        if len(reply.registers) != register.words:
            raise DeviceError(f"{self._name} unit {unit} sent a reply of the wrong length")
        return register.decode(list(reply.registers))

    async def write(self, unit: int, register: Register, value: float) -> None:
        client, address = self._client, register.address
        if register.table == "coil":
            await self._ask(unit, lambda: client.write_coil(address, bool(value), device_id=unit))
        elif len(words := register.encode(value)) == 1:
            await self._ask(unit, lambda: client.write_register(address, words[0], device_id=unit))
        else:
            await self._ask(unit, lambda: client.write_registers(address, words, device_id=unit))

    def close(self) -> None:
        self._client.close()

    async def _ask(self, unit: int, request: Callable[[], Awaitable[ModbusPDU]]) -> ModbusPDU:
        if not self._client.connected and not await self._client.connect():
            raise DeviceError(f"nothing accepts a connection at {self._name}")
        try:
            reply = await request()
        except ModbusException as error:
            # On a new connection, a late reply cannot be taken for the next one.
            self._client.close()
            # pymodbus reports a cancelled request as an error of its own.
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError from None
            raise DeviceError(f"{self._name} unit {unit} did not answer") from error
        if reply.isError():
            raise DeviceError(f"{self._name} unit {unit} refused: exception {reply.exception_code}")
        return reply
