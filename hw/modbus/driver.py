"""A charger and a meter that do what a register map says."""

from dataclasses import dataclass

from hw.interfaces import DeviceError, MeterReading, Pilot
from hw.modbus.bus import Bus
from hw.modbus.register_map import ChargerMap, MeterMap


@dataclass(frozen=True)
class ModbusCharger:
    bus: Bus
    unit: int
    registers: ChargerMap

    async def state(self) -> Pilot:
        status = await self.bus.read(self.unit, self.registers.status)
        for state, codes in self.registers.states.items():
            if status in codes:
                return state
        raise DeviceError(f"status {status:g} is not in the register map: is the device right?")

    async def offer(self, amps: float) -> None:
        enable = self.registers.enable
        # The limit goes first, so that the car never sees the previous one.
        if amps or enable is None:
            await self.bus.write(self.unit, self.registers.current_a, amps)
        if enable is not None:
            await self.bus.write(self.unit, enable, amps > 0)


@dataclass(frozen=True)
class ModbusMeter:
    bus: Bus
    unit: int
    registers: MeterMap

    async def read(self) -> MeterReading:
        energy = await self.bus.read(self.unit, self.registers.energy_wh)
        if not 0 <= energy < 10**12:
            raise DeviceError(f"the meter shows an impossible {energy:g} Wh")
        return MeterReading(round(energy), await self.bus.read(self.unit, self.registers.power_w))
