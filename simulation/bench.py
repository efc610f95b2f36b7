"""`fairplug-sim charger`: a simulated wallbox and car, for testing a real Pi with no car."""

import asyncio
import contextlib
import sys
import threading
from collections.abc import AsyncIterator, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import typer

from hw.modbus.register_map import built_in_maps, find_map
from hw.sim.car import Car
from hw.sim.modbus_server import serve_serial, serve_tcp
from hw.sim.ocpp_client import ChargePoint
from hw.sim.personas import PERSONAS, Persona
from hw.sim.wallbox import FAULTS, Wallbox
from protocol.money import parse_number
from protocol.parsing import InputError
from service.address import Address
from service.clock import Clock, open_clock
from service.files import decode, read_bytes
from service.logs import LogSettings, configure_logging
from service.tasks import run_until_signalled, running
from service.terminal import complain

HELP = f"""Commands, one to a line:
  plug, unplug, status, quit
  sleep           the car falls asleep
  full            its battery fills
  offer AMPS      offer current, as a controller would
  reset           the meter starts again from zero
  wait SECONDS    for scripts
  fault NAME [off]
{chr(10).join(f"    {name:13} {meaning}" for name, meaning in FAULTS.items())}"""

_METER_UNIT = 2


def charger(
    device: Annotated[str, typer.Argument(help="A name from `fairplug-agent devices`, or ocpp.")],
    tcp: Annotated[str | None, typer.Option(metavar="HOST:PORT", help="Serve Modbus TCP.")] = None,
    rtu: Annotated[bool, typer.Option("--rtu", help="RTU frames over --tcp.")] = False,
    serial: Annotated[Path | None, typer.Option(help="Serve Modbus RTU.")] = None,
    meter: Annotated[
        str | None, typer.Option(help=f"Add this meter, as unit {_METER_UNIT}.")
    ] = None,
    connect: Annotated[str | None, typer.Option(metavar="ws://HOST:PORT/NAME")] = None,
    ocpp_version: Literal["1.6", "2.0.1"] = "1.6",
    password: Annotated[str | None, typer.Option(envvar="FAIRPLUG_OCPP_PASSWORD")] = None,
    phases: Annotated[int, typer.Option(min=1, max=3, help="The car's.")] = 1,
    kw: Annotated[
        float | None, typer.Option("--kw", "--car-kw", help="The car's most. Default: 7.4 a phase.")
    ] = None,
    battery_kwh: Annotated[float, typer.Option(help="The size of the car's battery.")] = 60,
    stored_kwh: Annotated[
        float | None, typer.Option(help="What it holds at each plug-in. Default: a third.")
    ] = None,
    clock_file: Annotated[
        Path | None, typer.Option(help="Share the clock of the agent's `clock_file`.")
    ] = None,
    script: Annotated[
        Path | None, typer.Option(help="Commands to run before the keyboard's.")
    ] = None,
) -> None:
    """Serve a simulated wallbox and car, driven from the keyboard or a script."""
    if [tcp, serial, connect].count(None) != 2 or (device == "ocpp") != (connect is not None):
        raise InputError(
            "give --tcp HOST:PORT or --serial PATH; for ocpp, --connect ws://HOST:PORT/NAME"
        )
    if connect and not connect.startswith(("ws://", "wss://")):
        raise InputError("--connect: expected a URL such as ws://192.0.2.7:9000/garage")
    lines = decode(read_bytes(script, 2**20)).splitlines() if script else []
    car, clock = _car(phases, kw, battery_kwh, stored_kwh), open_clock(clock_file)
    box = Wallbox(clock.now, meter_wh=1_234_500)

    async def serve() -> None:
        async with contextlib.AsyncExitStack() as stack:
            if connect:
                point = ChargePoint(box, ocpp_version, partial(print, flush=True))
                await stack.enter_async_context(running(point.run(connect, password)))
                print(f"Connecting to {connect}.")
            else:
                print(
                    await stack.enter_async_context(_modbus(box, device, meter, tcp, rtu, serial))
                )
            print(HELP, flush=True)
            await _obey(Bench(box, phases, car, clock), lines, str(script))

    configure_logging(LogSettings(level="error"))
    run_until_signalled(serve())


def _car(phases: int, kw: float | None, battery_kwh: float, stored_kwh: float | None) -> Car:
    if kw is not None and not 0 < kw <= 100:
        raise InputError(f"--kw: expected more than 0 and up to 100, got {kw:g}")
    if not 0 < battery_kwh <= 1000:
        raise InputError(f"--battery-kwh: expected more than 0 and up to 1000, got {battery_kwh:g}")
    if stored_kwh is not None and not 0 <= stored_kwh <= battery_kwh:
        raise InputError(f"--stored-kwh: expected 0 to {battery_kwh:g}, got {stored_kwh:g}")
    stored_wh = 1000 * battery_kwh / 3 if stored_kwh is None else 1000 * stored_kwh
    return Car(1000 * battery_kwh, stored_wh, 1000 * kw if kw else 7400 * phases, phases)


@contextlib.asynccontextmanager
async def _modbus(
    box: Wallbox, device: str, meter: str | None, tcp: str | None, rtu: bool, serial: Path | None
) -> AsyncIterator[str]:
    name = find_map(device)
    units: dict[int, Persona] = {PERSONAS[name].unit: PERSONAS[name](box)}
    if meter:
        units[_METER_UNIT] = PERSONAS[find_map(meter)](box)
    said = f"{name} is unit {PERSONAS[name].unit} on"
    if serial:
        async with serve_serial(units, serial, line := built_in_maps()[name].serial):
            yield f"{said} {serial}, at {line.baud} baud with parity {line.parity}."
        return
    try:
        host, port = Address.parse(tcp)
    except ValueError as error:
        raise InputError(f"--tcp: {error}") from None
    async with serve_tcp(units, host, port, rtu=rtu) as port:
        yield f"{said} {host}:{port}."


class Bench:
    def __init__(
        self, box: Wallbox, phases: int, car: Car | None = None, clock: Clock | None = None
    ) -> None:
        self._box, self._clock = box, clock or Clock()
        self._car = car or Car(phases=phases, most_power_w=7400 * phases)

    async def do(self, words: list[str]) -> str:
        box = self._box
        match words:
            case ["plug"]:
                box.plug_in(replace(self._car))
            case ["unplug"]:
                box.unplug()
            case ["sleep" | "full" as deed]:
                if box.car is None:
                    raise ValueError("no car is plugged in")
                box.car.asleep |= deed == "sleep"
                box.car.stored_wh = box.car.battery_wh if deed == "full" else box.car.stored_wh
            case ["offer", amps]:
                box.offer(max(0, min(32, float(parse_number(amps)))))
            case ["reset"]:
                box.reset_meter()
            case ["wait", seconds]:
                until = self._clock.now() + float(parse_number(seconds))
                await self._clock.wait(until, asyncio.Event())
            case ["fault", name, *switch] if name in FAULTS and switch in ([], ["on"], ["off"]):
                box.set_fault(name, switch != ["off"])
            case ["help"]:
                return HELP
            case _ if words != ["status"]:
                raise ValueError(f"{' '.join(words)!r} is not a command: try help")
        offer = f"{box.limit_amps:g} A offered" if box.enabled else "paused"
        faults = "".join(f", {fault}" for fault in sorted(box.faults))
        return f"state {box.state}, {offer}, {box.power_w:.0f} W, {box.shown_wh} Wh{faults}"


async def _obey(bench: Bench, script: Iterable[str], script_name: str) -> None:
    """A script's mistake ends it. Once the input ends, the devices are served until a signal."""
    lines: asyncio.Queue[tuple[str, str]] = asyncio.Queue()
    for number, line in enumerate(script, 1):
        lines.put_nowait((f"{script_name}:{number}", line))
    loop = asyncio.get_running_loop()

    def read_keyboard() -> None:
        # Unbuffered, since a thread that holds standard input's lock would hang the exit.
        with (
            contextlib.suppress(OSError, ValueError, RuntimeError),
            open(sys.stdin.fileno(), "rb", 0, closefd=False) as keys,
        ):
            for typed in keys:
                loop.call_soon_threadsafe(lines.put_nowait, ("", typed.decode(errors="replace")))

    threading.Thread(target=read_keyboard, daemon=True).start()
    while True:
        place, line = await lines.get()
        if (words := line.partition("#")[0].lower().split()) == ["quit"]:
            return
        try:
            if words:
                print(await bench.do(words), flush=True)
        except ValueError as error:
            if place:
                raise InputError(f"{place}: {error}") from None
            complain(error)
