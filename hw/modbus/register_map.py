"""The form of a register map, and the conversion between registers and physical values."""

import math
from pathlib import Path
from typing import Annotated, Literal, Self

from msgspec import Meta
from pymodbus.client.mixin import ModbusClientMixin

from hw.interfaces import DeviceError, Pilot
from protocol.parsing import InputError
from service.settings import Section, load_settings

_MAPS = Path(__file__).with_name("maps")

Unit = Annotated[int, Meta(ge=0, le=255)]


class Word(int):
    """Sixteen bits, written in decimal or as 0x0048."""

    @classmethod
    def parse(cls, raw: object) -> Self:
        text = str(raw).lower()
        number = int(text, 16 if text.startswith("0x") else 10)
        if not 0 <= number <= 0xFFFF:
            raise ValueError(f"{text} is outside 0 to 0xFFFF")
        return cls(number)


class Register(Section, frozen=True, kw_only=True):
    table: Literal["coil", "holding", "input"]
    address: Word
    """Counted from zero, as on the wire."""
    type: Literal["uint16", "int16", "uint32", "int32", "uint64", "float32", "float64"] = "uint16"
    first_word: Literal["high", "low"] = "high"
    mask: Word | None = None
    scale: Annotated[float, Meta(gt=0, le=1e9)] = 1
    """The physical value is the raw one times this."""

    @property
    def words(self) -> int:
        return int(self.type[-2:]) // 16

    def decode(self, words: list[int]) -> float:
        raw = ModbusClientMixin.convert_from_registers(words, self._datatype, self._word_order)
        if not isinstance(raw, int | float) or not math.isfinite(raw):
            raise DeviceError(f"{self.table} register {self.address} holds no value")
        return (raw if self.mask is None else int(raw) & self.mask) * self.scale

    def encode(self, value: float) -> list[int]:
        raw = value / self.scale
        # Down, since a limit must not be exceeded; but 13 / 0.1 must not become 129.
        number = raw if self.type.startswith("float") else math.floor(raw + 1e-6)
        return ModbusClientMixin.convert_to_registers(number, self._datatype, self._word_order)

    @property
    def _datatype(self) -> ModbusClientMixin.DATATYPE:
        return ModbusClientMixin.DATATYPE[self.type.upper()]

    @property
    def _word_order(self) -> Literal["big", "little"]:
        return "big" if self.first_word == "high" else "little"


class ChargerMap(Section, frozen=True, kw_only=True):
    status: Register
    states: dict[Pilot, tuple[int, ...]]
    """The values of `status` that mean each state."""
    current_a: Register
    enable: Register | None = None
    """Without it, a current of zero pauses."""


class MeterMap(Section, frozen=True, kw_only=True):
    energy_wh: Register
    power_w: Register


class RegisterMap(Section, frozen=True, kw_only=True):
    title: str
    unit: Unit = 1
    charger: ChargerMap | None = None
    meter: MeterMap | None = None


def built_in_maps() -> list[str]:
    return sorted(path.stem for path in _MAPS.glob("*.yaml"))


def load_map(device: str | Path) -> RegisterMap:
    """A built-in map by name, or a user's own by path."""
    if isinstance(device, str):
        if device not in built_in_maps():
            raise InputError(f"unknown device {device!r}: choose from {', '.join(built_in_maps())}")
        device = _MAPS / f"{device}.yaml"
    return load_settings(device, RegisterMap)
