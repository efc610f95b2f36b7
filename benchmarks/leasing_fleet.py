"""The load benchmark's chargers under a limit. Each leases its power with the agent's `Tenant`."""

import asyncio
import math
from dataclasses import dataclass
from datetime import UTC

from benchmarks.fleet import HOUR, PATIENCE_SECONDS, Fleet
from charger_agent.logic.home import Home, Wiring
from charger_agent.logic.tenant import Tenant
from protocol.link import Broker
from protocol.messages import Down, Lease, Rank, Want, Welcome
from service.clock import SharedClock

STEP_SECONDS = 60
LOOK_SECONDS = 0.05
WIRINGS = {3700: Wiring(), 7400: Wiring(max_amps=32), 11_000: Wiring(phases=3)}


@dataclass(slots=True)
class _Charger:
    tenant: Tenant
    wiring: Wiring
    watts: int = 0


class LeasingFleet(Fleet):
    """Its clock runs between steps, as a large street's requests are answered in timed batches."""

    def __init__(self, broker: Broker, names: list[str], clock: SharedClock) -> None:
        super().__init__(broker, names)
        self._clock = clock
        self._welcomes: dict[str, Welcome] = {}
        self._chargers: dict[str, _Charger] = {}
        self._unanswered: dict[str, int] = {}
        self._watts = self.peak_watts = 0

    def plug_in(self, now: int) -> None:
        super().plug_in(now)
        self._clock.set(now, speed=1)
        for name, update in self.updates.items():
            wiring = WIRINGS[update.car_watts]
            tenant = Tenant(Home([], UTC, wiring), self._welcomes[name].allotment, now)
            self._chargers[name] = _Charger(tenant, wiring)
            self._review(name, now)

    async def live_until(self, clock: SharedClock, moment: int) -> None:
        """Renew leases on the way. Those due at `moment` are left to contend with what follows."""
        while (now := clock.now()) < moment:
            await self.settle()
            step = min(moment, (now // STEP_SECONDS + 1) * STEP_SECONDS)
            clock.set(now := max(step, clock.now()), speed=1)
            for name in self._chargers:
                self._review(name, now)

    async def settle(self) -> None:
        async with asyncio.timeout(PATIENCE_SECONDS):
            while self._unanswered or not self.link.all_answered:
                await asyncio.sleep(LOOK_SECONDS)
                now = self._clock.now()
                for name in list(self._unanswered):
                    if self._chargers[name].tenant.next_request <= now:
                        self._review(name, now)

    def _receive(self, name: str, message: Down) -> None:
        super()._receive(name, message)
        if isinstance(message, Welcome):
            self._welcomes[name] = message
        elif isinstance(message, Lease):
            self._chargers[name].tenant.take(message, now := self._clock.now())
            if self._unanswered.get(name) == message.request:
                del self._unanswered[name]
            self._review(name, now)

    def _review(self, name: str, now: float) -> None:
        """The car follows its lease at once."""
        charger, want = self._chargers[name], self._want(name, now)
        tenant, watts = charger.tenant, 0
        if want and (access := tenant.access(now, now, clock_is_right=True)):
            amps = min(access.watts // want.watts_per_amp, want.most_amps)
            watts = amps * want.watts_per_amp if amps >= want.least_amps else 0
        self._watts, charger.watts = self._watts + watts - charger.watts, watts
        self.peak_watts = max(self.peak_watts, self._watts)
        tenant.note_offer(max(watts, round(charger.wiring.watts(tenant.failsafe_amps(now)))), now)
        if request := tenant.request(want, watts, now, now):
            self._unanswered[name] = request.number
            self._send(name, request)

    def _want(self, name: str, now: float) -> Want | None:
        """For the whole of each slot in which it has a target."""
        plan, wiring = self.plans.get(name), self._chargers[name].wiring
        target = next((t for t in plan.targets if t.slot == now // HOUR), None) if plan else None
        if target is None:
            return None
        step = round(wiring.watts(1))
        amps = min(wiring.max_amps, max(wiring.min_amps, math.ceil(target.watts / step)))
        return Want(
            rank=Rank.PLAN,
            watts_per_amp=step,
            least_amps=wiring.min_amps,
            amps=amps,
            most_amps=wiring.max_amps,
            urgency_percent=100 * amps // wiring.max_amps,
            wh=max(0, target.wh - self.updates[name].metering.total_wh),
        )
