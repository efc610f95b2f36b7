"""The settings of a wallbox or a meter."""

import difflib
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta

from hw.modbus.register_map import Baud, Parity, Unit, map_names
from protocol.link import Host, Port
from service.address import Address
from service.settings import Section

Pin = Annotated[int, Meta(ge=0, le=27)]

FAILSAFE_AMPS = 6

_PLACES = {"ocpp": ["listen"], "gpio": ["plug_pin"], "s0": ["pulse_pin"]}


class DeviceSettings(Section, frozen=True, kw_only=True):
    device: str | None = None
    map_file: Path | None = None
    failsafe_amps: Annotated[int, Meta(ge=0, le=32)] = FAILSAFE_AMPS
    """What a box with a watchdog offers once the agent is gone. Slow charging strands nobody."""

    # Modbus
    host: Host | None = None
    port: Port = 502
    rtu: bool = False
    serial: Path | None = None
    baud: Baud | None = None
    parity: Parity | None = None
    stop_bits: Literal[1, 2] | None = None
    unit: Unit | None = None

    # OCPP
    listen: Address | None = None
    identity: str | None = None
    password: str | None = None
    certificate: Path | None = None
    key: Path | None = None
    connector: Annotated[int, Meta(ge=1, le=16)] | None = None
    pause: Literal["profile", "stop"] = "profile"
    profile_kind: Literal["Absolute", "Relative"] = "Absolute"
    profile_purpose: Literal["default", "transaction", "station"] = "default"
    rate_unit: Literal["A", "W"] | None = None
    phases: Literal[1, 2, 3] | None = None
    energy_scale: Annotated[float, Meta(gt=0, le=1000)] = 1

    # GPIO
    gpio_chip: str | int | None = None
    plug_pin: Pin | None = None
    enable_pin: Pin | None = None
    enable_low: bool = False
    pulse_pin: Pin | None = None
    pulses_per_kwh: Annotated[int, Meta(ge=10, le=10_000)] = 1000

    def __post_init__(self) -> None:
        if (self.device is None) == (self.map_file is None):
            raise ValueError("give either `device` or `map_file`")
        if 0 < self.failsafe_amps < 6:
            raise ValueError("failsafe_amps must be 0, or 6 or more")
        if (self.certificate is None) != (self.key is None):
            raise ValueError("give both `certificate` and `key`, or neither")
        if self.device is not None and self.device not in (known := [*_PLACES, *map_names()]):
            typed = self.device.lower()
            close = [each for each in known if typed in each]
            close = close or difflib.get_close_matches(typed, known, n=1)
            hint = (
                f"did you mean {' or '.join(close)}?"
                if close
                else "`fairplug-agent devices` lists them"
            )
            raise ValueError(f"unknown device {self.device!r}: {hint}")
        wanted = _PLACES.get(self.device or "", ["host", "serial"])
        places = ("listen", "plug_pin", "pulse_pin", "host", "serial")
        given = [name for name in places if getattr(self, name) is not None]
        if len(given) != 1 or given[0] not in wanted:
            raise ValueError(
                f"this device is reached by `{'` or `'.join(wanted)}`, and by that alone"
            )
