"""How each Modbus device shows a simulated wallbox.

The registers are written out here, not read from the drivers' maps, so that a driver and its
simulator cannot share a mistake.
"""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from hw.sim.wallbox import Wallbox

Words = dict[int, Sequence[int]]


def high_first(form: str, value: float | bytes) -> tuple[int, ...]:
    data = struct.pack(
        f">{form}", round(value) if form in "HIiQ" and not isinstance(value, bytes) else value
    )
    return struct.unpack(f">{len(data) // 2}H", data)


def low_first(form: str, value: float) -> tuple[int, ...]:
    return high_first(form, value)[::-1]


@dataclass
class Persona:
    box: Wallbox
    written: Words = field(default_factory=dict)
    unit: ClassVar[int] = 1
    coil: ClassVar[int | None] = None
    writable: ClassVar[dict[int, int]] = {}
    """The holding registers that take a write, and the function that each needs (0 for any)."""

    def inputs(self) -> Words:
        return {}

    def holdings(self) -> Words:
        return {}

    def write(self, address: int, words: Sequence[int]) -> bool:
        """Return whether the value was acceptable."""
        return True

    def heard(self) -> None:
        """Any request has come."""

    def _word(self, address: int, default: int = 0) -> int:
        return self.written.get(address, [default])[0]

    def _code(self, **codes: int) -> int:
        return codes[self.box.state]

    @property
    def _offered(self) -> float:
        return self.box.limit_amps if self.box.enabled else 0


class Sdm120(Persona):
    power_at = 0x0C

    def inputs(self) -> Words:
        values = {0: 230, self.power_at: self.box.power_w, 0x48: self.box.shown_wh / 1000}
        return {address: high_first("f", value) for address, value in values.items()}


class Sdm630(Sdm120):
    power_at = 0x34


class AbbB23(Persona):
    def holdings(self) -> Words:
        box = self.box
        return {
            0x5000: high_first("Q", box.shown_wh // 10),
            0x5B14: high_first("i", box.power_w * 100),
        }


class Em340(Persona):
    def inputs(self) -> Words:
        box = self.box
        return {0x28: low_first("i", box.power_w * 10), 0x34: low_first("i", box.shown_wh // 100)}


class Orno516(Persona):
    def holdings(self) -> Words:
        box = self.box
        return {
            0x1C: high_first("f", box.power_w / 1000),
            0x108: high_first("f", box.shown_wh / 1000),
        }


class PhoenixEth(Persona):
    unit, coil, writable = 180, 400, {300: 0}

    def inputs(self) -> Words:
        power, energy = self.box.power_w / 10, self.box.shown_wh // 10
        return {100: [ord(self.box.state)], 120: low_first("I", power), 128: low_first("I", energy)}

    def holdings(self) -> Words:
        return {300: [int(self.box.limit_amps)]}

    def write(self, address: int, words: Sequence[int]) -> bool:
        if acceptable := 6 <= words[0] <= 80:
            self.box.set_limit(words[0])
        return acceptable


class PhoenixEvCc(PhoenixEth):
    unit, coil, writable = 1, 20000, {22000: 0, 4000: 0}

    def inputs(self) -> Words:
        return {24000: [ord(self.box.state) << 8 | ord("1")]}

    def holdings(self) -> Words:
        return {22000: [int(self.box.limit_amps)]}

    def write(self, address: int, words: Sequence[int]) -> bool:
        return address == 4000 or super().write(address, words)


class Heidelberg(Persona):
    writable = dict.fromkeys((257, 258, 259, 261, 262), 0)

    def inputs(self) -> Words:
        box, locked = self.box, not self._word(259, 1)
        state = 10 if locked else self._code(A=2 + box.enabled, B=4 + box.enabled, C=7, F=11)
        return {5: [state], 14: [round(box.power_w)], 17: high_first("I", box.shown_wh)}

    def write(self, address: int, words: Sequence[int]) -> bool:
        if address in (259, 261):
            self.box.offer(self._word(261) / 10 * self._word(259, 1))
        return True

    def holdings(self) -> Words:
        return {261: [round(10 * self._offered)]}

    def heard(self) -> None:
        if milliseconds := self._word(257):
            self.box.fall_back(self.box.now() + milliseconds / 1000, self._word(262) / 10)


class EvseDin(Persona):
    writable = {1000: 16}

    def holdings(self) -> Words:
        state = self._code(A=1, B=2, C=3, F=5)
        return {1000: [round(100 * self._offered)], 1002: [state], 1005: [18], 2005: [0x0081]}

    def write(self, address: int, words: Sequence[int]) -> bool:
        self.box.offer(words[0] / 100)
        return True


class Alfen(Persona):
    writable = {1210: 16}

    def holdings(self) -> Words:
        box = self.box
        state = {"A": "E", "B": f"B{1 + box.enabled}", "C": "C2", "F": "F"}[box.state]
        return {
            344: high_first("f", box.power_w),
            374: high_first("d", box.shown_wh),
            1201: high_first("10s", state.encode()),
            1210: high_first("f", self._offered),
            1212: high_first("f", 6),
        }

    def write(self, address: int, words: Sequence[int]) -> bool:
        if acceptable := len(words) == 2:
            self.box.offer(struct.unpack(">f", struct.pack(">HH", *words))[0])
            self.box.fall_back(self.box.now() + 60, 6)
        return acceptable


class AbbTerra(Persona):
    writable = {0x4100: 16, 0x4109: 0}

    def holdings(self) -> Words:
        box = self.box
        session_wh = max(0, box.shown_wh - box.plugged_at_wh) if box.car else 0
        return {
            0x4008: [0, 0x0400 if "error" in box.faults else 0],
            0x400A: [0, 0x0111 if box.car else 0],
            0x400C: [0, (0x80 | self._code(A=0, B=1 + box.enabled, C=4, F=5)) << 8],
            0x400E: high_first("I", 1000 * self._offered),
            0x401C: high_first("I", box.power_w),
            0x401E: high_first("I", session_wh),
            0x4022: high_first("I", 1000 * self._offered),
        }

    def write(self, address: int, words: Sequence[int]) -> bool:
        if address == 0x4100:
            self.box.offer((words[0] << 16 | words[-1]) / 1000)
        return True

    def heard(self) -> None:
        if 0x4109 in self.written:
            self.box.fall_back(self.box.now() + 60, self._word(0x4109))


class Keba(Persona):
    unit, writable = 255, dict.fromkeys((5004, 5014, 5016, 5018), 6)

    def holdings(self) -> Words:
        box = self.box
        values = {
            1000: self._code(A=1, B=2 if box.enabled else 5, C=3, F=4),
            1004: 7 if box.car else 3,
            1020: box.power_w * 1000,
            1036: box.shown_wh * 10,
        }
        return {address: high_first("I", value) for address, value in values.items()}

    def write(self, address: int, words: Sequence[int]) -> bool:
        if address == 5004 and words[0] >= 6000:
            self.box.set_limit(words[0] / 1000)
        elif address == 5014:
            self.box.enable(bool(words[0]))
        if seconds := self._word(5018):
            self.box.fall_back(self.box.now() + seconds, self._word(5016) / 1000)
        return address != 5004 or words[0] >= 6000


PERSONAS: dict[str, type[Persona]] = {
    "abb-b23": AbbB23,
    "abb-terra-ac": AbbTerra,
    "alfen-eve": Alfen,
    "carlo-gavazzi-em340": Em340,
    "eastron-sdm120": Sdm120,
    "eastron-sdm630": Sdm630,
    "evse-din": EvseDin,
    "heidelberg-energy-control": Heidelberg,
    "keba-p30": Keba,
    "orno-we-516": Orno516,
    "phoenix-em-cp-pp-eth": PhoenixEth,
    "phoenix-ev-cc": PhoenixEvCc,
}
