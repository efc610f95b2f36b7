"""A clock that moves only when told, so a simulation's result does not depend on the machine."""

import asyncio
import math

from service.clock import Clock


class SteppedClock(Clock):
    def __init__(self, start: float) -> None:
        self._time = start
        self._sleepers: dict[asyncio.Event, float] = {}

    def uptime(self) -> float:
        return self.now()

    def synchronised(self) -> bool:
        return True

    def now(self) -> float:
        return self._time

    async def wait(self, until: float, wake: asyncio.Event) -> None:
        if until > self._time:
            self._sleepers[wake] = until
            try:
                await wake.wait()
            finally:
                del self._sleepers[wake]

    @property
    def asleep(self) -> int:
        """How many loops have nothing to do until the clock moves."""
        return sum(not wake.is_set() for wake in self._sleepers)

    @property
    def next_alarm(self) -> float:
        return min(self._sleepers.values(), default=math.inf)

    def move_to(self, moment: float) -> None:
        self._time = moment
        for wake, until in self._sleepers.items():
            if until <= moment:
                wake.set()
