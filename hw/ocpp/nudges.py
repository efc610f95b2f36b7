"""Asking a box to start, stop or wake up: a few times, and then saying that it will not."""

import math
from dataclasses import dataclass, field

from hw.ocpp.dialect import Call
from hw.ocpp.line import Line
from hw.ocpp.station import Station

RETRY_SECONDS = 30
MAX_TRIES = 4
LASTING_SECONDS = 600
"""A box that undoes a command sooner than this has not obeyed it."""


@dataclass
class _Tries:
    count: int = 0
    at: float = -math.inf
    refused: bool = False


@dataclass
class Nudges:
    station: Station
    _tries: dict[str, _Tries] = field(default_factory=dict)

    def afresh(self) -> None:
        self._tries = {}

    def rest(self) -> None:
        """Nothing needs asking."""
        now = self.station.now()
        if all(abs(now - each.at) >= LASTING_SECONDS for each in self._tries.values()):
            self.afresh()

    def count(self, action: str) -> int:
        return self._tries.get(action, _Tries()).count

    def due(self, call: Call) -> bool:
        tries = self._tries.get(call[0], _Tries())
        gap = RETRY_SECONDS << max(0, tries.count - 2)
        return tries.count < MAX_TRIES and abs(self.station.now() - tries.at) >= gap

    async def send(self, line: Line, call: Call) -> bool:
        tries = self._tries.setdefault(call[0], _Tries())
        tries.count, tries.at = tries.count + 1, self.station.now()
        tries.refused = not await line.ask(call)
        return not tries.refused

    def complaint(self, call: Call | None) -> str | None:
        """About `call`, which is still needed."""
        tries = call and self._tries.get(call[0])
        if not call or not tries or not (tries.refused or tries.count > 2):
            return None
        text = f"it refused {call[0]}" if tries.refused else f"it does not act on {call[0]}"
        if self.station.status == "finishing":
            text += ": it needs the car plugged in again, so use `pause: profile`"
        return text
