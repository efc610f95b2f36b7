"""From an installer's settings to a working charger and meter."""

import contextlib
from collections.abc import AsyncIterator, Callable
from pathlib import Path

from hw.interfaces import Charger, Meter
from hw.modbus.bus import Bus, Device
from hw.modbus.driver import ModbusCharger, ModbusMeter
from hw.modbus.register_map import RegisterMap, SerialLine, load_map
from hw.settings import DeviceSettings
from protocol.parsing import InputError


class Workbench:
    """Opens devices, sharing a connection between those at one address, and closes them all."""

    def __init__(self, stack: contextlib.AsyncExitStack, now: Callable[[], float]) -> None:
        self._stack, self._now = stack, now
        self._buses: dict[object, tuple[Bus, object]] = {}

    async def open(
        self, settings: DeviceSettings, *, optional_meter: bool
    ) -> tuple[Charger | None, Meter | None]:
        # OCPP and GPIO are imported on use, to keep an agent that needs neither small.
        if settings.device == "ocpp":
            from hw.ocpp.server import serve_ocpp

            station = await self._stack.enter_async_context(serve_ocpp(settings, self._now))
            return station, station
        if settings.device in ("gpio", "s0"):
            return self._pins(settings)
        registers = load_map(settings.map_file or settings.device or "")
        unit = registers.unit if settings.unit is None else settings.unit
        device = Device(self._bus(settings, registers), unit)
        charger = None
        meter = None
        if registers.charger:
            charger = ModbusCharger(device, registers.charger, settings.failsafe_amps, self._now)
        if registers.meter and (optional_meter or not registers.meter.optional):
            meter = ModbusMeter(device, registers.meter)
        return charger, meter

    def _pins(self, settings: DeviceSettings) -> tuple[Charger | None, Meter | None]:
        from hw import gpio

        gpio.use_chip(settings.gpio_chip)
        enter = self._stack.enter_context
        if settings.pulse_pin is not None:
            pulses = enter(gpio.input_pin(settings.pulse_pin))
            return None, gpio.PulseMeter(pulses, settings.pulses_per_kwh, self._now)
        assert settings.plug_pin is not None
        plug, pin = enter(gpio.input_pin(settings.plug_pin)), settings.enable_pin
        enable = None if pin is None else enter(gpio.output_pin(pin, settings.enable_low))
        return gpio.GpioCharger(plug, enable), None

    def _bus(self, settings: DeviceSettings, registers: RegisterMap) -> Bus:
        place: Path | tuple[str, int] = (settings.host or "", settings.port)
        form: SerialLine | bool = settings.rtu
        if settings.serial:
            place, default = settings.serial.resolve(), registers.serial
            form = SerialLine(
                baud=settings.baud or default.baud,
                parity=settings.parity or default.parity,
                stop_bits=settings.stop_bits or default.stop_bits,
            )
        if place not in self._buses:
            if settings.serial and isinstance(form, SerialLine):
                bus = Bus.serial(settings.serial, form)
            else:
                bus = Bus.tcp(settings.host or "", settings.port, rtu=settings.rtu)
            self._stack.callback(bus.close)
            self._buses[place] = bus, form
        bus, agreed = self._buses[place]
        if form != agreed:
            raise InputError(f"it shares the wallbox's line, which has {agreed}, but has {form}")
        bus.gap_seconds = max(bus.gap_seconds, registers.request_gap_ms / 1000)
        return bus


@contextlib.asynccontextmanager
async def open_devices(
    wallbox: DeviceSettings,
    meter: DeviceSettings | None,
    now: Callable[[], float],
    bench: Workbench | None = None,
) -> AsyncIterator[tuple[Charger, Meter]]:
    """With no `meter`, the wallbox's own is used. Modbus connects at the first request."""
    async with contextlib.AsyncExitStack() as stack:
        bench, section = bench or Workbench(stack, now), "wallbox"
        try:
            charger, metering = await bench.open(wallbox, optional_meter=False)
            if charger is None:
                raise InputError("this device is a meter, not a wallbox")
            section = "meter"
            if meter is not None:
                _, metering = await bench.open(meter, optional_meter=True)
            if metering is None:
                raise InputError("the device has no meter of its own, so name one here")
        except InputError as error:
            raise InputError(f"{section}: {error}") from None
        yield charger, metering
