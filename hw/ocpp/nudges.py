"""Asking a box to start, stop or wake up: a few times, and then saying that it will not."""

import math
from dataclasses import dataclass

from hw.ocpp.dialect import Call
from hw.ocpp.line import Line
from hw.ocpp.station import Station

RETRY_SECONDS = 30
MOST_TRIES = 4


@dataclass
class Nudges:
    station: Station
    action: str | None = None
    """The last thing asked."""
    tries: int = 0
    refused: bool = False
    _at: float = -math.inf

    def afresh(self) -> None:
        self.action, self.tries, self.refused, self._at = None, 0, False, -math.inf

    def due(self, call: Call) -> bool:
        if call[0] != self.action:
            return True
        waited = abs(self.station.now() - self._at)
        return self.tries < MOST_TRIES and waited >= RETRY_SECONDS * 2 ** max(0, self.tries - 2)

    async def send(self, line: Line, call: Call) -> None:
        if call[0] != self.action:
            self.afresh()
        self.action, self.tries, self._at = call[0], self.tries + 1, self.station.now()
        self.refused = not await line.ask(call)

    def complaint(self, call: Call | None) -> str | None:
        """About `call`, which is still needed."""
        if call is None or call[0] != self.action or not (self.refused or self.tries > 2):
            return None
        text = f"it refused {call[0]}" if self.refused else f"it does not act on {call[0]}"
        if self.station.status == "finishing":
            text += ": it needs the car plugged in again, so use `pause: profile`"
        return text
