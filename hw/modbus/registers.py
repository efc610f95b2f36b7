"""One value in a device's registers, and its conversion to and from a physical quantity."""

import math
import struct
from typing import Annotated, Literal, Self

from msgspec import Meta
from pymodbus.client.mixin import ModbusClientMixin

from service.settings import Section

Number = Literal["uint16", "int16", "uint32", "int32", "uint64", "int64", "float32", "float64"]


class Bits(int):
    """A whole number, written in decimal or as 0x0048."""

    @classmethod
    def parse(cls, raw: object) -> Self:
        text = str(raw).lower()
        try:
            return cls(int(text, 16 if text.startswith("0x") else 10))
        except ValueError:
            raise ValueError(
                f"expected a whole number such as 72 or 0x48, got {text[:40]}"
            ) from None


class Register(Section, frozen=True, kw_only=True):
    table: Literal["coil", "holding", "input"]
    address: Bits
    """Counted from zero, as on the wire."""
    type: Number | Literal["text"] = "uint16"
    length: Annotated[int, Meta(ge=1, le=60)] = 1
    """Of a text, in registers."""
    first_word: Literal["high", "low"] = "high"
    mask: Bits | None = None
    """These bits are taken, and shifted down."""
    scale: Annotated[float, Meta(gt=0, le=1e9)] = 1
    """The physical value is the raw one times this."""
    missing: tuple[Bits, ...] = ()
    """Raw values that mean "no value"."""
    function: Literal[6, 16] = 6
    """How one register is written. Several always take 16."""
    write_only: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.address <= 0x10000 - self.words:
            raise ValueError("address must be 0 to 65535")

    @property
    def words(self) -> int:
        return self.length if self.type == "text" else int(self.type[-2:]) // 16

    def decode(self, words: list[int]) -> float | str | None:
        if self.type == "text":
            text = struct.pack(f">{len(words)}H", *words).partition(b"\0")[0]
            return text.decode().strip() if text.isascii() else None
        raw = ModbusClientMixin.convert_from_registers(words, self._datatype, self._word_order)
        if not isinstance(raw, int | float) or not math.isfinite(raw) or raw in self.missing:
            return None
        if self.mask:
            raw = (int(raw) & self.mask) // (self.mask & -self.mask)
        return raw * self.scale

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
