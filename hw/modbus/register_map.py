"""The form of a register map, and the maps that come with Fairplug."""

import re
from functools import cache
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from hw.interfaces import Pilot
from hw.modbus.registers import Bits, Register
from protocol.parsing import InputError
from service.settings import Section, load_settings

_MAPS = Path(__file__).with_name("maps")

Unit = Annotated[int, Meta(ge=0, le=255)]
Baud = Annotated[int, Meta(ge=300, le=921_600)]
Parity = Literal["none", "even", "odd"]
Conditions = dict[str, tuple[str, ...]]
"""For each named status register, the values that count. `17+` means 17 or more."""


class SerialLine(Section, frozen=True, kw_only=True):
    baud: Baud = 9600
    parity: Parity = "none"
    stop_bits: Literal[1, 2] = 1


class StateRule(Section, frozen=True, kw_only=True, rename={"state": "is"}):
    state: Pilot
    when: Conditions


class ScaleRule(Section, frozen=True, kw_only=True):
    when: Conditions
    scale: Annotated[float, Meta(gt=0, le=1e9)]


class Write(Section, frozen=True, kw_only=True):
    register: Register
    value: float | Literal["failsafe"]
    """`failsafe` stands for the installer's `failsafe_amps`."""


class Interrupt(Section, frozen=True, kw_only=True):
    register: Register
    begin: float
    end: float


class ChargerMap(Section, frozen=True, kw_only=True):
    status: dict[str, Register]
    states: tuple[StateRule, ...]
    """The first rule that holds gives the state."""
    withholding: Conditions | None = None
    """When the box itself offers nothing to a car that is plugged in."""
    error: Register | None = None
    """A code that is zero while all is well. While it is not, a car that waits is in state F."""
    harmless_errors: Bits | None = None
    """The bits of that code that are reported, but let a car start."""
    current_a: Register
    current_scale: ScaleRule | None = None
    read_back: Register | None = None
    enable: Register | None = None
    """Without it, a current of zero pauses."""
    setup: tuple[Write, ...] = ()
    """Written before the first command, and again after any failure, as it may have rebooted."""
    watchdog_seconds: Annotated[float, Meta(ge=1, le=3600)] | None = None
    safe_current_a: Register | None = None
    """Where a box shows a failsafe current that only its installer can set."""
    keepalive: Write | Literal["current"] | None = None
    """Where reading does not feed the watchdog: what to write again."""
    interrupt: Interrupt | None = None
    """Breaks the pilot signal, to wake a sleeping car."""

    def __post_init__(self) -> None:
        rules: list[StateRule | ScaleRule | None] = [*self.states, self.current_scale]
        for when in (self.withholding or {}, *(rule.when for rule in rules if rule)):
            if unknown := when.keys() - self.status.keys():
                raise ValueError(f"`when` names {min(unknown)}, which is not under `status`")


class MeterMap(Section, frozen=True, kw_only=True):
    energy_wh: Register
    power_w: Register
    currents_a: Annotated[tuple[Register, ...], Meta(max_length=3)] = ()
    """Of each phase. Only a house's meter is asked for them."""
    optional: bool = False
    """Not every such wallbox has it, so it is used only where the installer names it."""


class RegisterMap(Section, frozen=True, kw_only=True):
    title: str
    also: tuple[str, ...] = ()
    """Other names for it."""
    notes: str = ""
    unit: Unit = 1
    serial: SerialLine = SerialLine()
    request_gap_ms: Annotated[int, Meta(ge=0, le=5000)] = 0
    """Kept on a serial line, and through a gateway that passes RTU frames."""
    charger: ChargerMap | None = None
    meter: MeterMap | None = None


@cache
def built_in_maps() -> dict[str, RegisterMap]:
    return {path.stem: load_settings(path, RegisterMap) for path in sorted(_MAPS.glob("*.yaml"))}


def map_names() -> dict[str, str]:
    """Every name of a built-in map, with the map that it means."""
    return {name: own for own, each in built_in_maps().items() for name in (own, *each.also)}


def find_map(name: str) -> str:
    """On a command line a part of a name will do. In settings a later map could share that part."""

    def plain(text: str) -> str:
        return re.sub(r"[^a-z0-9]", "", text.lower())

    names = {plain(each): own for each, own in map_names().items()}
    parts = sorted({own for each, own in names.items() if plain(name) in each})
    if plain(name) not in names and len(parts) != 1:
        choices = ", ".join(parts or [*built_in_maps(), "ocpp"])
        raise InputError(f"unknown device {name!r}: choose from {choices}")
    return names.get(plain(name)) or parts[0]


def load_map(device: str | Path) -> RegisterMap:
    """A built-in map by name, or a user's own by path."""
    if isinstance(device, Path):
        return load_settings(device, RegisterMap)
    return built_in_maps()[map_names()[device]]
