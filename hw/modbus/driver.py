"""A charger and a meter that do what a register map says. Only a command begins any writing."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass

from msgspec.structs import replace

from hw.interfaces import (
    LEAST_AMPS,
    Charger,
    DeviceError,
    HouseReading,
    MeterReading,
    Pilot,
    lowered_failsafe,
)
from hw.modbus.bus import Device, RefusedError
from hw.modbus.register_map import ChargerMap, Conditions, MeterMap, Write
from hw.modbus.registers import Register

READ_BACK_SECONDS = 30


class ModbusCharger(Charger):
    def __init__(
        self, device: Device, registers: ChargerMap, failsafe_amps: int, now: Callable[[], float]
    ) -> None:
        self._device = device
        self._map = registers
        self._setting = self._failsafe_amps = failsafe_amps
        self._failsafe_sent: tuple[int, bool] | None = failsafe_amps, False
        """The current, and whether it is under a limit. None after a write that failed."""
        self._note_hold(obeys=True)
        self._now = now
        self.longest_silence = (registers.watchdog_seconds or math.inf) / 4
        self._amps: float | None = None
        self._prepared = False
        self._scale: float | None = None
        self._tended_at = -math.inf

    async def state(self) -> Pilot:
        try:
            await self._tend()
            status: dict[str, float | str | None] = {}
            for rule in self._map.states:
                if await self._holds(rule.when, status):
                    held = self._map.withholding if rule.state is Pilot.B else None
                    self.withholding = held is not None and await self._holds(held, status)
                    return await self._with_error(rule.state)
        except DeviceError:
            self._prepared = False
            raise
        raise DeviceError(f"status {status} is not in the register map: is the device right?")

    async def offer(self, amps: float) -> None:
        if not self._prepared:
            await self._prepare()
        self._prepared, enable = False, self._map.enable
        # The limit goes first, so that the car never sees the previous one.
        if amps or enable is None:
            await self._device.write(self._scaled(self._map.current_a), amps)
        if enable is not None:
            await self._device.write(enable, amps > 0)
        self._amps, self._prepared = amps, True

    async def limit_failsafe(self, amps: int | None) -> None:
        self._failsafe_amps = lowered_failsafe(self._setting, amps)
        wanted = self._failsafe_amps, amps is not None
        if wanted != self._failsafe_sent:
            self._failsafe_sent = None
            await self._set_up()
            self._failsafe_sent = wanted
            await self._check_safe_current()

    async def interrupt(self, active: bool) -> None:
        if interrupt := self._map.interrupt:
            await self._device.write(
                interrupt.register, interrupt.begin if active else interrupt.end
            )

    async def _with_error(self, state: Pilot) -> Pilot:
        """A box that goes on charging, as it does when it is hot, is not stopped for its error."""
        code = 0
        if self._map.error:
            with contextlib.suppress(RefusedError):
                code = int(await self._device.number(self._map.error) or 0)
        self.fault = f"it shows error {code:#06x}" if code else None
        grave = code & ~(self._map.harmless_errors or 0)
        return Pilot.F if grave and state is Pilot.B else state

    async def _prepare(self) -> None:
        await self._set_up()
        await self._check_safe_current()
        rule = self._map.current_scale
        self._scale = rule.scale if rule and await self._holds(rule.when, {}) else None
        self._tended_at = self._now()

    async def _set_up(self) -> None:
        """All of it, as a failsafe current is nothing without the watchdog's time."""
        refused = None
        for write in self._map.setup:
            try:
                await self._write(write)
            except RefusedError:
                refused = f"it refused the set-up of register {write.register.address}"
        self.warning = refused
        self._note_hold(obeys=refused is None)

    def _note_hold(self, obeys: bool) -> None:
        seconds = self._map.watchdog_seconds
        settable = obeys and any(each.value == "failsafe" for each in self._map.setup)
        self.hold_seconds = math.ceil(seconds) if seconds and settable else None

    async def _check_safe_current(self) -> None:
        register, sent = self._map.safe_current_a, self._failsafe_sent
        if register and sent and sent[1]:
            with contextlib.suppress(RefusedError):
                if (amps := await self._device.number(register) or 0) >= LEAST_AMPS:
                    self.warning = (
                        f"without the agent it offers {amps:g} A, which can pass the street's "
                        "limit: set its safe current to 0"
                    )

    async def _tend(self) -> None:
        """Feed the watchdog, and put the command back if the box has lost it."""
        since = abs(self._now() - self._tended_at)
        if self._amps is None or since < min(READ_BACK_SECONDS, self.longest_silence):
            return
        self._tended_at, keepalive = self._now(), self._map.keepalive
        lost = await self._lost(self._amps)
        self._prepared &= not lost
        if isinstance(keepalive, Write):
            await self._write(keepalive)
        if not self._prepared or keepalive == "current":
            await self.offer(self._amps)
        if lost:
            self.warning = f"it did not keep the command of {self._amps:g} A, which was sent again"
        elif self.warning and "did not keep" in self.warning:
            self.warning = None

    async def _lost(self, amps: float) -> bool:
        enable, read_back = self._map.enable, self._map.read_back
        if enable and not enable.write_only and bool(await self._device.read(enable)) != bool(amps):
            return True
        if read_back is None or (enable and not amps):
            return False
        try:
            held = await self._device.number(self._scaled(read_back))
        except RefusedError:  # Older firmware lacks the register. The meter still checks it.
            return False
        return held is None or abs(held - amps) >= 1

    async def _write(self, write: Write) -> None:
        value = self._failsafe_amps if write.value == "failsafe" else write.value
        await self._device.write(write.register, value)

    def _scaled(self, register: Register) -> Register:
        return replace(register, scale=self._scale or register.scale)

    async def _holds(self, conditions: Conditions, status: dict[str, float | str | None]) -> bool:
        """Reads into `status` only the registers that it needs."""
        for name, codes in conditions.items():
            if name not in status:
                status[name] = await self._device.read(self._map.status[name])
            if not any(_matches(status[name], code) for code in codes):
                return False
        return True


def _matches(value: float | str | None, code: str) -> bool:
    if value is None or isinstance(value, str):
        return value == code
    try:
        number = int(code.removesuffix("+"), 0)
    except ValueError:
        return False
    return value >= number if code.endswith("+") else value == number


@dataclass(frozen=True)
class ModbusMeter:
    device: Device
    registers: MeterMap

    async def read(self) -> MeterReading:
        energy = await self.device.number(self.registers.energy_wh)
        power = await self.device.number(self.registers.power_w)
        return MeterReading.checked(energy, power)

    async def read_house(self) -> HouseReading:
        watts = MeterReading.checked(None, await self.device.number(self.registers.power_w)).power_w
        try:
            amps = [await self.device.number(each) for each in self.registers.currents_a]
        except RefusedError:
            amps = []
        known = tuple(each for each in amps if each is not None and abs(each) < 1e4)
        reading = HouseReading(watts, known if len(known) == len(amps) else ())
        if watts is None and not reading.amps:
            raise DeviceError("it shows no value")
        return reading
