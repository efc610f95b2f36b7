"""An OCPP wallbox as a charger and a meter.

OCPP has no watchdog, and a limit of zero would outlive a dead agent. So each profile holds our
limit for ten minutes and the failsafe current after that, and is renewed long before.
Under a street's limit it holds for two minutes, as neighbours wait that long for its power.

A box may take half a minute to answer, so the talking is done beside the agent's loop.
"""

import asyncio
import contextlib
import math
from collections.abc import Callable

from hw.interfaces import Charger, DeviceError, MeterReading, Pilot, lowered_failsafe
from hw.ocpp.dialect import Dialect
from hw.ocpp.line import Line
from hw.ocpp.rpc import Peer
from hw.ocpp.schedule import LIMITED_HOLD_SECONDS, Order
from hw.ocpp.station import Station
from hw.ocpp.steering import LIMITED_RENEW_SECONDS, RENEW_SECONDS, Steering
from hw.settings import DeviceSettings

BOOT_SECONDS = 5.0
PATIENCE_SECONDS = 2.0
"""How long the agent's loop waits for a round of calls."""


class OcppCharger(Charger):
    longest_silence = RENEW_SECONDS

    def __init__(self, settings: DeviceSettings, now: Callable[[], float]) -> None:
        self._settings, self._now = settings, now
        self.station = Station(
            now, settings.connector or 1, settings.energy_scale, twin=bool(settings.connector)
        )
        self.port = 0
        self.ready = False
        self.turned_away: str | None = None
        """Why the last box that called in was not admitted."""
        self.hold_seconds = None if settings.pause == "stop" else LIMITED_HOLD_SECONDS
        self._steering = Steering(settings, self.station)
        self._line: Line | None = None
        self._work: asyncio.Task[None] | None = None
        self._patient_until = self._offered_at = -math.inf
        self._unanswered: str | None = None
        self._most_failsafe: int | None = None
        self._failsafe_taken: tuple[int, bool] | None = None

    @property
    def advice(self) -> list[str]:
        """The settings that would name the way which this box was found to obey."""
        return self._steering.advice

    async def attend(self, peer: Peer, dialect: Dialect) -> None:
        """Set a connection up, and again whenever the box boots. Run until it is cancelled."""
        self._stop_work()
        line = Line(peer, dialect)
        self._line, self.ready, self.turned_away = line, False, None
        try:
            # Some boxes drop a call that comes before their boot, and others never boot at all.
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(BOOT_SECONDS):
                    await peer.booted.wait()
            if not peer.booted.is_set():
                await line.attempt(("TriggerMessage", {"requestedMessage": "BootNotification"}))
            while True:
                booted = peer.booted.is_set()
                peer.booted.clear()
                for call in dialect.enquiries():
                    await line.attempt(call)
                answer = await line.attempt(dialect.ask_rate_units())
                line.watts = dialect.rate_units(answer).strip().lower() in ("power", "w")
                line.top_level, line.chores = dialect.top_level(answer), dialect.setup()
                if self.wants_percent:
                    # On its own, as a box that knows no SoC rejects the whole list.
                    line.chores.append(dialect.ask_for_charge())
                if self._line is not line:
                    return
                self._steering.arrive(booted=booted)
                self.ready = True
                self._start_work(line)
                await peer.booted.wait()
        finally:
            if self._line is line:
                self._line, self.ready = None, False
                self._stop_work()

    async def state(self) -> Pilot:
        station = self.station
        await self._settle()
        self.fault, self.percent = station.station_fault or station.fault, station.percent
        if station.station_fault:
            return Pilot.F
        if station.state is None:
            raise DeviceError("it has sent no status yet")
        return Pilot.B if station.state is Pilot.A and station.owes_readings else station.state

    async def read(self) -> MeterReading:
        self._connected()
        station, order = self.station, self._steering.order
        watts = station.power_w
        if station.state is Pilot.C:
            paused = order is not None and not order.amps
            watts = station.flow.while_charging(self._now(), self._offered_at, paused)
        taken_at = station.energy_at
        late = taken_at is not None and taken_at < self._now()
        return MeterReading.checked(station.energy_wh, watts, taken_at if late else None)

    async def offer(self, amps: float) -> None:
        self._connected()
        if not self.ready:
            raise DeviceError("it is still being set up")
        if self._steering.order is None or amps != self._steering.order.amps:
            self._offered_at = self._now()
        await self._order(amps)

    async def limit_failsafe(self, amps: int | None) -> None:
        self._most_failsafe = amps
        self.longest_silence = RENEW_SECONDS if amps is None else LIMITED_RENEW_SECONDS
        order = self._steering.order
        # One that is still on its way will replace the one that was taken.
        if order and not self._failsafe == self._failsafe_taken == (
            order.failsafe_amps,
            order.limited,
        ):
            await self.offer(order.amps)

    async def hand_back(self) -> None:
        """Leave the box with no profile of ours, for good: nothing limits it afterwards."""
        line = self._connected()
        self._stop_work()
        self._steering.order, self.hold_seconds = None, None
        for purpose in ("transaction", "station", "default"):
            if await line.peer.call(*line.dialect.clear_ours(purpose)) is None:
                raise DeviceError("it does not know ClearChargingProfile")

    @property
    def _failsafe(self) -> tuple[int, bool]:
        most = self._most_failsafe
        return lowered_failsafe(self._settings.failsafe_amps, most), most is not None

    async def _order(self, amps: float) -> None:
        steering, order = self._steering, Order(amps, *self._failsafe)
        steering.give(order)
        await self._settle()
        if steering.profiles.taken == order:
            return
        if not steering.profiles.refusals:
            raise DeviceError(self._unanswered or "it has not answered yet")
        if not steering.unlimited_will_do:
            raise DeviceError("it rejects every charging profile: try OCPP 1.6, or `pause: stop`")
        self._failsafe_taken = self._failsafe

    async def _settle(self) -> None:
        """Have whatever is due said, and wait for it as long as a quick box takes."""
        line = self._connected()
        if self.ready:
            work = self._start_work(line)
            patience = self._patient_until - asyncio.get_running_loop().time()
            await asyncio.wait([work], timeout=max(0, patience))
            if work.done() and not work.cancelled():
                work.result()
        self._take_stock(self._connected())

    def _start_work(self, line: Line) -> asyncio.Task[None]:
        if self._work is None or self._work.done():
            self._patient_until = asyncio.get_running_loop().time() + PATIENCE_SECONDS
            self._work = asyncio.create_task(self._talk(line))
        return self._work

    def _stop_work(self) -> None:
        if self._work:
            self._work.cancel()
        self._work = None

    async def _talk(self, line: Line) -> None:
        try:
            while await self._steering.step(line):
                pass
            self._unanswered = None
        except DeviceError as error:
            self._unanswered = str(error)

    def _take_stock(self, line: Line) -> None:
        steering, station = self._steering, self.station
        if taken := steering.profiles.taken:
            self.hold_seconds = taken.hold_seconds
            self._failsafe_taken = taken.failsafe_amps, taken.limited
        if not steering.keeps_failsafe:
            self.hold_seconds = None
        running = station.transaction is not None and station.authorized
        self.withholding = station.state is Pilot.B and (
            station.status == "suspendedevse" or (not running and station.status != "suspendedev")
        )
        self.warning = self._unanswered or steering.complaint(line)
        if station.counter_lags_power:
            self.warning = "its counter moves far less than its power implies: see energy_scale"
        if station.unplaced and station.state is not Pilot.A:
            self.warning = "a transaction names no socket: if there is only one, unset `connector`"

    def _connected(self) -> Line:
        if self._line is None:
            raise DeviceError(self.turned_away or "no wallbox has connected")
        return self._line
