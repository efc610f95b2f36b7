"""`fairplug-agent check --charge`: does a real car start, slow down, pause and resume?"""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable

from charger_agent.hardware import Hardware
from charger_agent.logic.car import INTERRUPT_SECONDS
from charger_agent.settings import AgentSettings
from charger_agent.status import ask_status, telling_status
from charger_agent.store import Store
from charger_agent.tools import remedies
from charger_agent.tools.check import Finding
from charger_agent.tools.probe import what_to_check
from charger_agent.tools.watch import COUNTER_SECONDS, CarLostError, Watch
from hw.devices import open_devices
from hw.interfaces import IDLE_WATTS, Pilot
from protocol.parsing import InputError
from protocol.share import Allotment
from service.clock import Clock

_COUNTER_TOLERANCE = 1.3


def refuse_if_running(settings: AgentSettings) -> None:
    if ask_status(settings.store) is not None:
        raise InputError("the agent is running, and would undo each step: stop it first")


def caution(settings: AgentSettings) -> str | None:
    """What the installer must know before any current flows."""
    limits = {
        "the street's limit": settings.street_has_limit or _has_share(settings),
        "the house's fuse": settings.house,
        "`power_limit`": settings.power_limit.pin is not None or settings.power_limit.topic,
    }
    if not (unwatched := [name for name, applies in limits.items() if applies]):
        return None
    kw = settings.wiring.watts(_high_amps(settings)) / 1000
    return (
        f"this draws up to {kw:.1f} kW for some minutes, whatever {' or '.join(unwatched)} allows"
    )


async def check_charging(
    settings: AgentSettings, clock: Clock, seconds: float, tell: Callable[[Finding], None]
) -> None:
    """Wait up to `seconds` for an OCPP box to call. However it ends, the box is told to pause."""
    refuse_if_running(settings)
    async with (
        telling_status(settings.store, lambda: ["`fairplug-agent check --charge` is running."]),
        open_devices(settings.wired_wallbox, settings.meter, clock.now) as devices,
    ):
        watch = Watch(Hardware(*devices), clock)
        deadline = time.monotonic() + (seconds if settings.wallbox.listen else 0)
        await watch.look()
        while watch.state is None and time.monotonic() < deadline:
            await asyncio.sleep(0.05)
            await watch.look()
        if watch.state is Pilot.A:
            raise InputError("no car is plugged in: plug in one that is not full, and try again")
        steps = _Steps(settings, watch, tell)
        await steps.run()
        # Only the OCPP driver looks for a way that the box obeys.
        if steps.all_passed and (advice := getattr(devices[0], "advice", None)):
            found = ", ".join(f"`{each}`" for each in advice)
            tell(("settings", True, f"it obeyed only after a search: under `wallbox`, set {found}"))


def _has_share(settings: AgentSettings) -> bool:
    """The market may have got its limit after the settings were written."""
    if not settings.store.exists():
        return False
    with contextlib.closing(Store(settings.store)) as store:
        allotment = store.fact(Allotment) or Allotment()
    return allotment.share is not None or allotment.lower is not None


def _high_amps(settings: AgentSettings) -> int:
    """Just enough above the least to tell the two apart, so that no car's own limit hides it."""
    return min(settings.wiring.max_amps, math.ceil(1.6 * settings.wiring.min_amps))


class _Steps:
    def __init__(self, settings: AgentSettings, watch: Watch, tell: Callable[[Finding], None]):
        self._settings, self._watch, self._tell = settings, watch, tell
        self._low, self._high = settings.wiring.min_amps, _high_amps(settings)
        self.all_passed = True

    async def run(self) -> None:
        watch = self._watch
        try:
            if not (watch.state and watch.state.plugged_in):
                raise CarLostError
            self._pass("car", f"plugged in, state {watch.state}")
            if await self._start():
                await self._counter()
                if await self._lower():
                    self._phases()
                if not await self._pause("pause"):
                    return
                await self._resume()
                await self._pause("stop")
        except CarLostError:
            self._lost()
        finally:
            await watch.offer(0)
            await watch.hardware.release()
            if not watch.taken:
                self._fail("end", "the wallbox did not take the last pause", "unplug the car")

    async def _start(self) -> bool:
        watch, settings = self._watch, self._settings
        if (how := await self._draws(self._high)) is not None:
            return self._pass("start", f"{self._seen(self._high)}{how}")
        remedy = remedies.no_start(settings, watch.state, watch.watts, watch.taken)
        if watch.taken and watch.hardware.withholding:
            remedy = remedies.withheld(settings)
        return self._fail("start", self._seen(self._high), remedy)

    async def _draws(self, amps: int) -> str | None:
        """Offer, and wake the car as the agent would. Gives a remark, or None for no power."""
        watch, one_phase = self._watch, amps * self._settings.wiring.volts / remedies.TOLERANCE
        for remark in ("", ", once the sleeping car was woken"):
            if remark:
                await watch.offer(0, interrupt=True)
                await watch.until(lambda: False, INTERRUPT_SECONDS)
            await watch.offer(amps)
            await watch.reaches(lambda watts: watts >= one_phase)
            if watch.taken and (watch.watts or 0) > IDLE_WATTS:
                return remark
            if not watch.taken:
                break
        return None

    async def _counter(self) -> bool:
        watch = self._watch

        def share() -> float:
            return (watch.counted_w or 0) / max(watch.watts or 0, IDLE_WATTS)

        def agrees() -> bool:
            return 1 / _COUNTER_TOLERANCE <= share() <= _COUNTER_TOLERANCE

        # One a thousand times too fast is not worth waiting for.
        await watch.until(lambda: agrees() or share() > 500, COUNTER_SECONDS)
        if watch.reading.energy_wh is None:
            remedy = remedies.bad_counter(self._settings, None)
            return self._fail("meter", "its counter has no value", remedy)
        seen = f"its counter runs at {_kw(watch.counted_w or 0)}"
        if watch.reading.power_w is None:
            return self._pass("meter", f"{seen}, and it gives no power to compare")
        seen += f" while it shows {_kw(watch.watts)}"
        if agrees():
            return self._pass("meter", seen)
        return self._fail("meter", seen, remedies.bad_counter(self._settings, share()))

    async def _lower(self) -> bool:
        watch, low, before = self._watch, self._low, self._watch.watts or 0
        if low == self._high:
            return self._pass("current", f"fixed at {low} A, so there is nothing to change")
        await watch.offer(low)
        halfway = before * (1 + low / self._high) / 2
        fell = await watch.reaches(lambda watts: IDLE_WATTS < watts <= halfway)
        seen = f"{self._seen(low)}, from {_kw(before)}"
        if fell:
            return self._pass("current", seen)
        if watch.watts is not None and watch.watts <= IDLE_WATTS:
            remedy = f"the car is full, or stops at {low} A: raise `wiring.min_amps`"
        else:
            remedy = remedies.current_kept(self._settings, watch.watts or before, low)
        return self._fail("current", seen, remedy)

    def _phases(self) -> bool:
        wiring = self._settings.wiring
        used = (self._watch.watts or 0) / (self._low * wiring.volts)
        seen = f"the car draws as if on {used:.1f} phases, and the wiring has {wiring.phases}"
        if used > wiring.phases * remedies.TOLERANCE:
            return self._fail("phases", seen, remedies.too_much(self._settings, used))
        if (fewer := max(1, round(used))) < wiring.phases:
            seen += f"\nif that is the wallbox and not this car, set `wiring.phases: {fewer}`"
        return self._pass("phases", seen)

    async def _pause(self, step: str) -> bool:
        watch = self._watch
        await watch.offer(0)
        if await watch.reaches(lambda watts: watts <= IDLE_WATTS):
            return self._pass(step, self._seen(0))
        # Many OCPP boxes report no meter once the transaction is over.
        if watch.taken and watch.watts is None and watch.state is Pilot.B:
            return self._pass(step, f"{self._seen(0)}, but the wallbox says that it has paused")
        remedy = remedies.no_pause(self._settings, watch.state, watch.taken)
        return self._fail(step, f"{self._seen(0)}. THE CAR MAY STILL CHARGE: unplug it", remedy)

    async def _resume(self) -> bool:
        if (how := await self._draws(self._high)) is not None:
            return self._pass("resume", f"{self._seen(self._high)}{how}")
        return self._fail("resume", self._seen(self._high), remedies.no_resume(self._settings))

    def _lost(self) -> None:
        if (state := self._watch.state) is Pilot.A:
            self._fail("car", "it was unplugged", "plug it in, and try again")
        elif state is None:
            hints = what_to_check(self._settings.wallbox, "`{}`".format)
            self._fail("wallbox", "it does not answer", "\n".join(hints))
        else:
            self._fail("wallbox", f"state {state}", "no setting mends a fault: see its manual")

    def _seen(self, amps: int) -> str:
        return f"{amps} A offered, {_kw(self._watch.watts)} after {self._watch.seconds:.0f} s"

    def _pass(self, step: str, seen: str) -> bool:
        self._tell((step, True, seen))
        return True

    def _fail(self, step: str, seen: str, remedy: str) -> bool:
        self.all_passed = False
        lines = filter(None, (seen, self._watch.hardware.trouble, remedy))
        self._tell((step, False, "\n".join(lines)))
        return False


def _kw(watts: float | None) -> str:
    return "no reading" if watts is None else f"{watts / 1000:.2f} kW"
