"""The agent's eyes and hands: reading the devices, carrying commands out, and what went wrong."""

import contextlib
from dataclasses import replace

from charger_agent.logic.arbiter import Command
from charger_agent.logic.steering import is_drawing
from hw.interfaces import Charger, DeviceError, Meter, MeterReading, Pilot

REASSERT_SECONDS = 30
"""While the meter contradicts the command, it is written again this often."""


class Hardware:
    def __init__(self, charger: Charger, meter: Meter, wants_percent: bool = False) -> None:
        charger.wants_percent = wants_percent
        self._charger, self._meter = charger, meter
        self._offered: int | None = None
        self._offered_at = 0.0
        self._interrupting = False
        self._drawing = False
        self._troubles: dict[str, str | None] = {"wallbox unreachable": None}

    @property
    def longest_silence(self) -> float:
        return self._charger.longest_silence

    @property
    def hold_seconds(self) -> int | None:
        return self._charger.hold_seconds

    @property
    def withholding(self) -> bool:
        """Whether it is the wallbox that keeps a car waiting, if one does wait."""
        return self._charger.withholding or bool(self._troubles.get("command failed"))

    @property
    def trouble(self) -> str | None:
        troubles = {**self._troubles, "the wallbox": self._charger.fault or self._charger.warning}
        causes = [f"{what}: {cause}" for what, cause in troubles.items() if cause]
        # A wallbox that does not answer explains all the rest.
        return "; ".join(causes[:1] if troubles.get("wallbox unreachable") else causes) or None

    async def look(self) -> tuple[Pilot | None, MeterReading]:
        """The state is None if the wallbox does not answer."""
        state, reading = None, MeterReading(None, None)
        self._troubles |= dict.fromkeys(("wallbox unreachable", "meter unreadable"))
        try:
            reading = await self._meter.read()
        except DeviceError as error:
            self._troubles["meter unreadable"] = str(error)
        try:
            state = await self._charger.state()
            reading = replace(reading, percent=self._charger.percent)
            self._drawing = is_drawing(state, reading)
        except DeviceError as error:
            self._troubles["wallbox unreachable"], self._offered = str(error), None
        return state, reading

    async def carry_out(self, command: Command, now: float) -> bool:
        """Whether the wallbox took it."""
        contradicted = self._drawing != bool(command.amps)
        overdue = contradicted and abs(now - self._offered_at) >= REASSERT_SECONDS
        try:
            if self._interrupting and not command.interrupt:
                await self._charger.interrupt(False)
                self._interrupting = False
            # More waits for its failsafe. Less waits for nothing.
            less = command.amps < (self._offered or 1)
            if not less:
                await self._charger.limit_failsafe(command.failsafe_amps)
            if command.amps != self._offered or overdue:
                self._offered = None
                await self._charger.offer(command.amps)
                self._offered, self._offered_at = command.amps, now
            if less:
                await self._charger.limit_failsafe(command.failsafe_amps)
            if command.interrupt and not self._interrupting:
                self._interrupting = True
                await self._charger.interrupt(True)
            self._troubles["command failed"] = None
        except DeviceError as error:
            self._troubles["command failed"] = str(error)
        return self._troubles["command failed"] is None

    async def release(self) -> None:
        """Pause, as nobody meters to a target once we are gone. A watchdog may then take over."""
        with contextlib.suppress(DeviceError):
            await self._charger.offer(0)
            if self._interrupting:
                await self._charger.interrupt(False)
