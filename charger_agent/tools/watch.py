"""Holding an offer at a wallbox, and watching its meter until the power is as expected."""

import asyncio
from collections.abc import Callable

from charger_agent.hardware import Hardware
from charger_agent.logic.car import FLICKER_SECONDS, STEADY_SECONDS
from charger_agent.logic.command import Command
from charger_agent.logic.session import Reason
from hw.interfaces import MeterReading, Pilot
from service.clock import Clock

POLL_SECONDS = 2
STEP_SECONDS = 180
"""Enough for a slow car, and then for a box that reports its meter once a minute."""
COUNTER_SECONDS = 600
"""Enough for a counter with steps of 0.1 kWh to move twice at the least current."""
_SPAN_SECONDS, _SPAN_WH = 30, 10
_STEADY_SHARE = 0.05


class CarLostError(Exception):
    """The car has gone, or the wallbox is faulty or silent."""


class Watch:
    def __init__(self, hardware: Hardware, clock: Clock) -> None:
        self.hardware, self._clock = hardware, clock
        self.state: Pilot | None = None
        self.reading = MeterReading(None, None)
        self.taken = False
        """Whether the wallbox took the latest command."""
        self._command = Command(0, Reason.TRIAL)
        self._ticks: list[tuple[float, int]] = []
        """When the counter moved under this command, and to what."""
        self._tick_seconds = 0.0
        self._level_w: float | None = None
        self._offered_at = self._level_at = self._seen_at = clock.uptime()

    @property
    def seconds(self) -> float:
        """Since the offer."""
        return self._clock.uptime() - self._offered_at

    @property
    def counted_w(self) -> float | None:
        """The power by the counter, from one of its steps to a later one."""
        for at, wh in reversed(self._ticks):
            seconds, gained = self._ticks[-1][0] - at, self._ticks[-1][1] - wh
            if seconds >= _SPAN_SECONDS and abs(gained) >= _SPAN_WH:
                return 3600 * gained / seconds
        return None

    @property
    def watts(self) -> float | None:
        if self.reading.power_w is not None or self.reading.energy_wh is None:
            return self.reading.power_w
        still = self._clock.uptime() - (self._ticks[-1][0] if self._ticks else self._offered_at)
        return 0 if still > max(3 * _SPAN_SECONDS, 2 * self._tick_seconds) else self.counted_w

    async def offer(self, amps: int, *, interrupt: bool = False) -> None:
        # With no failsafe current, the box also pauses if this process is killed.
        self._command = Command(amps, Reason.TRIAL, interrupt=interrupt, failsafe_amps=0)
        self._ticks, self._level_w, self._offered_at = [], None, self._clock.uptime()
        self.taken = await self.hardware.carry_out(self._command, self._clock.now())

    async def reaches(self, wanted: Callable[[float], bool]) -> bool:
        """Whether the power comes to rest at a value that is wanted."""

        def reached() -> bool:
            steady = self._clock.uptime() - self._level_at >= STEADY_SECONDS
            return self.taken and steady and self.watts is not None and wanted(self.watts)

        by_counter = self.reading.power_w is None and self.reading.energy_wh is not None
        return await self.until(reached, COUNTER_SECONDS if by_counter else STEP_SECONDS)

    async def until(self, done: Callable[[], bool], seconds: float) -> bool:
        clock, deadline = self._clock, self._clock.uptime() + seconds
        while True:
            await self.look()
            if self.state and self.state.plugged_in:
                if done():
                    return True
                if clock.uptime() >= deadline:
                    return False
            elif clock.uptime() - self._seen_at > FLICKER_SECONDS:
                raise CarLostError
            self.taken = await self.hardware.carry_out(self._command, clock.now())
            await clock.wait(clock.now() + POLL_SECONDS, asyncio.Event())

    async def look(self) -> None:
        before = self.reading.energy_wh
        self.state, self.reading = await self.hardware.look()
        now, wh = self._clock.uptime(), self.reading.energy_wh
        if self.state and self.state.plugged_in:
            self._seen_at = now
        if wh is not None and before not in (None, wh):
            self._tick_seconds = now - self._ticks[-1][0] if self._ticks else self._tick_seconds
            self._ticks.append((now, wh))
        watts, level = self.watts, self._level_w
        if watts is None or level is None or abs(watts - level) > _STEADY_SHARE * abs(level) + 50:
            self._level_w, self._level_at = watts, now
