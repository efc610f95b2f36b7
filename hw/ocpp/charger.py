"""An OCPP wallbox as a charger and a meter.

OCPP has no watchdog, and a limit of zero would outlive a dead agent. So each profile holds our
limit for ten minutes and the failsafe current after that, and is renewed long before.
Under a street's limit it holds for two minutes, as neighbours wait that long for its power.
"""

import asyncio
import contextlib
import math
from collections.abc import Callable

from hw.interfaces import Charger, DeviceError, MeterReading, Pilot, lowered_failsafe
from hw.ocpp.dialect import Call, Dialect
from hw.ocpp.rpc import Payload, Peer
from hw.ocpp.station import Station
from hw.settings import DeviceSettings
from service.local_time import iso_utc

BOOT_SECONDS = 5.0
HOLD_SECONDS, RENEW_SECONDS = 600, 180
LIMITED_HOLD_SECONDS, LIMITED_RENEW_SECONDS = 120, 30
RETRY_SECONDS = 30
VOLTS = 230
_CLOCK_SLACK_SECONDS = 60


class OcppCharger(Charger):
    longest_silence = RENEW_SECONDS

    def __init__(self, settings: DeviceSettings, now: Callable[[], float]) -> None:
        self._settings, self._now = settings, now
        self.station = Station(
            now, settings.connector or 1, settings.energy_scale, twin=bool(settings.connector)
        )
        self.port = 0
        self._line: tuple[Peer, Dialect] | None = None
        self.ready = False
        self.turned_away: str | None = None
        """Why the last box that called in was not admitted."""
        self._watts = False
        kinds = sorted(("Absolute", "Relative"), key=lambda kind: kind != settings.profile_kind)
        self._forms = [(kind, periods) for periods in (2, 1) for kind in kinds]
        self._amps: float | None = None
        self._most_failsafe: int | None = None
        self._failsafe_taken: tuple[int, int] | None = None
        # A box that must be stopped to pause will not pause at a profile's later step.
        self.hold_seconds = None if settings.pause == "stop" else LIMITED_HOLD_SECONDS
        self._renewed_at = self._nudged_at = -math.inf
        self._renewed_for: int | str | None = None

    async def attend(self, peer: Peer, dialect: Dialect) -> None:
        """Set a connection up, and again whenever the box boots. Run until it is cancelled."""
        self._line, self.ready = (peer, dialect), False
        self.turned_away = None
        try:
            # Some boxes drop a call that comes before their boot, and others never boot at all.
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(BOOT_SECONDS):
                    await peer.booted.wait()
            calls = (
                []
                if peer.booted.is_set()
                else [("TriggerMessage", {"requestedMessage": "BootNotification"})]
            )
            while True:
                peer.booted.clear()
                for call in (*calls, *dialect.setup()):
                    await _attempt(peer, call)
                units = dialect.rate_units(await _attempt(peer, dialect.ask_rate_units()))
                self._watts = units.strip().lower() in ("power", "w")
                calls, self.ready, self._renewed_at = [], True, -math.inf
                await peer.booted.wait()
        finally:
            if self._line == (peer, dialect):
                self._line = None

    async def state(self) -> Pilot:
        station = self.station
        self._connected()
        if station.state is None and not station.station_fault:
            raise DeviceError("it has sent no status yet")
        if self._amps is not None and self.ready:
            moved_on = station.transaction not in (None, self._renewed_for)
            try:
                if moved_on or abs(self._now() - self._renewed_at) >= self.longest_silence:
                    await self._set_profile(self._amps)
                await self._steer_transaction(self._amps)
            except DeviceError as error:
                self.warning = str(error)
        if station.counter_lags_power:
            self.warning = "its counter moves far less than its power implies: see energy_scale"
        if station.unplaced and station.state is not Pilot.A:
            self.warning = "a transaction names no socket: if there is only one, unset `connector`"
        self.fault = station.station_fault or station.fault
        return Pilot.F if station.station_fault or station.state is None else station.state

    async def read(self) -> MeterReading:
        self._connected()
        return MeterReading.checked(self.station.energy_wh, self.station.power_w)

    async def offer(self, amps: float) -> None:
        self._connected()
        if not self.ready:
            raise DeviceError("it is still being set up")
        if bool(amps) != bool(self._amps):
            self._nudged_at = -math.inf
        self._amps, self.warning = amps, None
        await self._set_profile(amps)
        await self._steer_transaction(amps)

    async def limit_failsafe(self, amps: int | None) -> None:
        self._most_failsafe = amps
        self.longest_silence = RENEW_SECONDS if amps is None else LIMITED_RENEW_SECONDS
        if self._amps is not None and self._failsafe != self._failsafe_taken:
            if not self.ready:
                raise DeviceError("it is still being set up")
            await self._set_profile(self._amps)

    @property
    def _failsafe(self) -> tuple[int, int]:
        """After how many seconds, and how many amps."""
        most = self._most_failsafe
        seconds = HOLD_SECONDS if most is None else LIMITED_HOLD_SECONDS
        return seconds, lowered_failsafe(self._settings.failsafe_amps, most)

    async def _set_profile(self, amps: float) -> None:
        self._renewed_at, self._renewed_for = self._now(), self.station.transaction
        by_stopping = self._settings.pause == "stop"
        failsafe = self._failsafe
        self._failsafe_taken = failsafe if by_stopping else None
        if by_stopping and not amps:
            return
        for kind, periods in self._forms:
            schedule = self._schedule(amps, kind, periods)
            if await self._ask(self._dialect.profile(kind, schedule)):
                steps_down = len(schedule["chargingSchedulePeriod"]) == 2 and not by_stopping
                self.hold_seconds = failsafe[0] if steps_down else None
                self._failsafe_taken = failsafe
                self._forms.sort(key=lambda form: form != (kind, periods))
                return
        self.warning = "it rejects every charging profile"
        if not by_stopping:
            raise DeviceError(f"{self.warning}: try OCPP 1.6, or `pause: stop`")

    def _schedule(self, amps: float, kind: str, periods: int) -> Payload:
        now, phases = self._now(), self._settings.phases or 3
        began = now - _CLOCK_SLACK_SECONDS if kind == "Absolute" else self.station.began_at
        if self.station.transaction is None and kind == "Relative":
            began = now
        steps, (hold_seconds, failsafe_amps) = [(0, amps)], self._failsafe
        schedule: Payload = {"chargingRateUnit": "W" if self._watts else "A"}
        if kind == "Absolute":
            schedule["startSchedule"] = iso_utc(began or now)
        # A relative profile counts from the transaction's start, which we may have missed.
        if began is not None and periods == 2:
            steps.append((round(now - began) + hold_seconds, failsafe_amps))
        elif began is not None and failsafe_amps and self._most_failsafe is None:
            # The box then offers all that it can, which no limit allows.
            schedule["duration"] = round(now - began) + hold_seconds
        factor = VOLTS * phases if self._watts else 1
        schedule["chargingSchedulePeriod"] = [
            {"startPeriod": start, "limit": round(limit * factor, 1)}
            | ({"numberPhases": phases} if self._watts else {})
            for start, limit in steps
        ]
        return schedule

    async def _steer_transaction(self, amps: float) -> None:
        """Pausing by profile keeps one transaction open, as some boxes start no second."""
        station = self.station
        if abs(self._now() - self._nudged_at) < RETRY_SECONDS:
            return
        wanted = bool(amps) or self._settings.pause == "profile"
        if station.status == "unavailable" and amps:
            call = self._dialect.make_available()
        elif station.transaction is None and wanted and station.state is Pilot.B:
            call = self._dialect.start()
        elif station.transaction is not None and not wanted:
            call = self._dialect.stop()
        else:
            return
        self._nudged_at = self._now()
        if not await self._ask(call):
            self.warning = f"it refused {call[0]}"
            if station.status == "finishing":
                self.warning += ": it needs the car plugged in again, so use `pause: profile`"

    @property
    def _dialect(self) -> Dialect:
        return self._connected()[1]

    def _connected(self) -> tuple[Peer, Dialect]:
        if self._line is None:
            raise DeviceError(self.turned_away or "no wallbox has connected")
        return self._line

    async def _ask(self, call: Call) -> bool:
        answer = await self._connected()[0].call(*call) or {}
        return answer.get("status") in ("Accepted", "Scheduled")


async def _attempt(peer: Peer, call: Call) -> Payload:
    try:
        return await peer.call(*call) or {}
    except DeviceError:
        return {}
