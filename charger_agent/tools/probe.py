"""`fairplug-agent probe` and `devices`. A probe never switches a charger."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from hw.devices import Workbench
from hw.interfaces import Charger, DeviceError, Meter, MeterReading, Pilot
from hw.modbus.register_map import Parity, RegisterMap, built_in_maps, find_map, load_map
from hw.settings import DeviceSettings
from protocol.parsing import InputError, convert
from service.address import Address
from service.logs import LogSettings, configure_logging
from service.tasks import run_until_signalled
from service.terminal import complain, console, print_json, printable, table

LOOK_SECONDS = 0.1
OCPP_PATIENCE_SECONDS = 10

_MEANINGS = {
    Pilot.A: "no car",
    Pilot.B: "plugged in",
    Pilot.C: "charging",
    Pilot.D: "charging, with ventilation",
    Pilot.E: "pilot shorted or no power",
    Pilot.F: "fault",
}
_OTHER_DEVICES = {
    "ocpp": ("wallbox and meter", "Any OCPP 1.6J or 2.0.1 wallbox"),
    "gpio": ("wallbox", "A charge controller on a Pi's pins"),
    "s0": ("meter", "An S0 pulse meter on a Pi's pin"),
}

AsJson = Annotated[bool, typer.Option("--json")]


def devices(as_json: AsJson = False) -> None:
    """List the wallboxes and meters that are supported."""
    rows = [(name, _kind(each), each.title) for name, each in built_in_maps().items()]
    rows += [(name, *rest) for name, rest in _OTHER_DEVICES.items()]
    if as_json:
        print_json([dict(zip(("name", "kind", "title"), row, strict=True)) for row in rows])
    else:
        console().print(table(("Device", "Kind", "Models"), rows))
        console().print("For another Modbus device, give the path of your own register map.")


def probe(
    device: Annotated[str, typer.Argument(help="A name from `devices`, or a register map's path.")],
    tcp: Annotated[str | None, typer.Option(metavar="HOST:PORT")] = None,
    rtu: Annotated[bool, typer.Option("--rtu", help="RTU frames over --tcp.")] = False,
    serial: Annotated[Path | None, typer.Option(metavar="PATH")] = None,
    listen: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="For ocpp.")] = None,
    unit: Annotated[int | None, typer.Option(help="The Modbus unit; default: the map's.")] = None,
    baud: int | None = None,
    parity: Parity | None = None,
    password: Annotated[str | None, typer.Option(envvar="FAIRPLUG_OCPP_PASSWORD")] = None,
    connector: Annotated[int | None, typer.Option(help="The socket of a twin box.")] = None,
    energy_scale: Annotated[float, typer.Option(help="1000 if kWh are labelled Wh.")] = 1,
    pin: Annotated[int | None, typer.Option(help="For gpio (the plug) and s0.")] = None,
    once: Annotated[bool, typer.Option("--once", help="Exit after one reading.")] = False,
    as_json: AsJson = False,
) -> None:
    """Show a device's live state, with no settings file."""
    if [tcp, serial, listen, pin].count(None) != 3:
        raise InputError(
            "say where it is: --tcp HOST:PORT, --serial PATH, --listen HOST:PORT or --pin N"
        )
    try:
        host, port = Address.parse(tcp if ":" in tcp else f"{tcp}:502") if tcp else (None, 502)
    except ValueError as error:
        raise InputError(f"--tcp: {error}") from None
    own_map = device.endswith((".yaml", ".yml")) or "/" in device
    if not own_map:
        device = device.lower() if device.lower() in _OTHER_DEVICES else find_map(device)
    if (device == "ocpp") != (listen is not None):
        raise InputError("an OCPP wallbox calls in: give `ocpp` and --listen HOST:PORT together")
    given = {
        "map_file" if own_map else "device": Path(device) if own_map else device,
        "pulse_pin" if device == "s0" else "plug_pin": pin,
        **dict(host=host, port=port, rtu=rtu, serial=serial, unit=unit, baud=baud, parity=parity),  # noqa: C408
        **dict(listen=listen, password=password, connector=connector, energy_scale=energy_scale),  # noqa: C408
    }
    settings = convert(given, DeviceSettings)
    configure_logging(LogSettings(level="error"))
    run_until_signalled(_watch(settings, once, as_json))


async def _watch(settings: DeviceSettings, once: bool, as_json: bool) -> None:
    async with contextlib.AsyncExitStack() as stack:
        charger, meter = await Workbench(stack, time.time).open(settings, optional_meter=True)
        # A wallbox needs a moment to call in, and that is no fault.
        patient_until = time.monotonic() + (OCPP_PATIENCE_SECONDS if settings.listen else 0)
        if settings.listen:
            complain(f"listening on {settings.listen[0]}:{settings.listen[1]}", "note")
        shown, advised, warned = None, False, None
        while True:
            line, answered = await _look(charger, meter)
            if not answered and time.monotonic() < patient_until:
                line["fault"] = None
            elif not answered and not advised:
                advised = True
                for hint in (str(line["fault"]), *what_to_check(settings, "--{}".format)):
                    complain(hint, "hint")
            if line != shown and (answered or not once or advised):
                shown = line
                print_json(line) if as_json else print(_in_words(line), flush=True)
            if charger and charger.warning not in (None, warned):
                complain(warned := charger.warning, "warning")
            if once and (answered or advised):
                raise typer.Exit(not answered)
            await asyncio.sleep(LOOK_SECONDS)


async def _look(charger: Charger | None, meter: Meter | None) -> tuple[dict[str, object], bool]:
    state, reading, fault = None, MeterReading(None, None), None
    try:
        state = await charger.state() if charger else None
        if charger and state and state.plugged_in is None:
            fault = charger.fault or f"the wallbox reports state {state}"
    except DeviceError as error:
        fault = str(error)
    try:
        if meter:
            reading = await meter.read()
    except DeviceError as error:
        if charger is None:  # A wallbox's meter may be an option that it lacks.
            fault = str(error)
    line = {
        "state": state,
        "power_w": reading.power_w,
        "energy_wh": reading.energy_wh,
        "fault": fault,
    }
    return dict(line), state is not None or fault is None


def _in_words(line: dict[str, object]) -> str:
    state, power, energy, fault = line.values()
    parts = [
        f"state {state} ({_MEANINGS[state]})" if isinstance(state, Pilot) else "",
        f"{power:,.0f} W" if isinstance(power, int | float) else "",
        f"meter {energy / 1000:,.3f} kWh" if isinstance(energy, int) else "",
        printable(str(fault or "")),
    ]
    return f"{time.strftime('%H:%M:%S')}  {', '.join(filter(None, parts)) or 'no reading yet'}"


def what_to_check(settings: DeviceSettings, option: Callable[[str], str]) -> list[str]:
    """`option` writes a setting's name as the reader would give it."""
    if settings.listen:
        url = (
            f"{'wss' if settings.certificate else 'ws'}://"
            f"<this machine>:{settings.listen[1]}/<any name>"
        )
        return [f"is the wallbox's OCPP backend set to {url}, and the port open in the firewall?"]
    if settings.device in _OTHER_DEVICES:
        return ["are the pins numbered as BCM, and does each contact close to ground?"]
    registers = load_map(settings.map_file or settings.device or "")
    unit = registers.unit if settings.unit is None else settings.unit
    if settings.serial:
        baud = settings.baud or registers.serial.baud
        parity = settings.parity or registers.serial.parity
        hints = [
            f"is it at {baud} baud, parity {parity}? See {option('baud')} and {option('parity')}",
            "are wires A and B the right way round, and is this user in the group dialout?",
        ]
    else:
        hints = [
            "is the address right, is Modbus switched on, and is no other controller connected?",
            f"is there a gateway that passes RTU frames as they are? That needs {option('rtu')}",
        ]
    hints += [f"is its Modbus unit {unit}? {option('unit')} names another", registers.notes]
    return list(filter(None, hints))


def _kind(registers: RegisterMap) -> str:
    metered = registers.meter is not None and not registers.meter.optional
    parts = {"wallbox": registers.charger, "meter": metered}
    return " and ".join(name for name, present in parts.items() if present)
