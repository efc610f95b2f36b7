"""From an installer's settings to a working charger and meter."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from hw.interfaces import Charger, Meter
from hw.modbus.bus import Bus
from hw.modbus.driver import ModbusCharger, ModbusMeter
from hw.modbus.register_map import RegisterMap, Unit, load_map
from protocol.link import Host, Port
from protocol.parsing import InputError
from service.settings import Section


class DeviceSettings(Section, frozen=True, kw_only=True):
    device: str | None = None
    map_file: Path | None = None
    host: Host
    port: Port = 502
    unit: Unit | None = None

    def __post_init__(self) -> None:
        if (self.device is None) == (self.map_file is None):
            raise ValueError("give either `device` or `map_file`")


@contextlib.contextmanager
def open_devices(
    wallbox: DeviceSettings, meter: DeviceSettings | None
) -> Iterator[tuple[Charger, Meter]]:
    """With no `meter`, the wallbox's own is used. Nothing connects until the first request."""
    buses: dict[tuple[str, int], Bus] = {}

    def reach(section: str, settings: DeviceSettings) -> tuple[Bus, int, RegisterMap]:
        try:
            registers = load_map(settings.map_file or settings.device or "")
        except InputError as error:
            raise InputError(f"{section}: {error}") from None
        if (address := (settings.host, settings.port)) not in buses:
            buses[address] = Bus(*address)
        return buses[address], registers.unit if settings.unit is None else settings.unit, registers

    try:
        bus, unit, registers = reach("wallbox", wallbox)
        if registers.charger is None:
            raise InputError(f"wallbox.device: the {registers.title} is not a wallbox")
        charger = ModbusCharger(bus, unit, registers.charger)
        if meter is not None:
            bus, unit, registers = reach("meter", meter)
        if registers.meter is None:
            raise InputError(f"meter: the {registers.title} has no meter, so name one here")
        yield charger, ModbusMeter(bus, unit, registers.meter)
    finally:
        for bus in buses.values():
            bus.close()
