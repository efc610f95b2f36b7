"""What to say to the box next, so that it does as it was ordered."""

import math

import structlog

from hw.interfaces import Pilot
from hw.ocpp.dialect import Call
from hw.ocpp.line import Line
from hw.ocpp.nudges import Nudges
from hw.ocpp.obedience import examine
from hw.ocpp.profiles import Profiles
from hw.ocpp.schedule import Order
from hw.ocpp.station import IN_TRANSACTION, Station
from hw.ocpp.ways import Search, Symptom
from hw.settings import DeviceSettings

RENEW_SECONDS, LIMITED_RENEW_SECONDS = 180, 30
SILENT_SECONDS = 120
FULL_AMPS = 16

log = structlog.get_logger()


class Steering:
    def __init__(self, settings: DeviceSettings, station: Station) -> None:
        self._settings, self._station = settings, station
        self.search = Search(settings)
        self.profiles, self._nudges = Profiles(station, self.search), Nudges(station)
        self.order: Order | None = None
        self.symptom: Symptom | None = None
        self._given_up: set[Symptom] = set()
        self._earlier: set[float] = {settings.failsafe_amps}
        self._swept = self._restarting = self._was_reset = self._drew = False
        self._sweeping = False
        self._stay, self._arrived_at = station.stays, math.inf

    def arrive(self, *, booted: bool) -> None:
        self._swept &= not booted and not self._sweeping
        self._arrived_at = self._station.now()
        self.profiles.forget()
        self._nudges.afresh()

    def give(self, order: Order) -> None:
        if self.order is None or order.amps != self.order.amps:
            self.profiles.forget()
            self._earlier.add(order.amps)
        if self.order is None or bool(order.amps) != bool(self.order.amps):
            self._nudges.afresh()
        self.order = order

    @property
    def unlimited_will_do(self) -> bool:
        """Whether a box that takes no profile may be started all the same."""
        order = self.order
        return self._settings.pause == "stop" or bool(
            order and order.amps >= FULL_AMPS and not order.limited
        )

    @property
    def keeps_failsafe(self) -> bool:
        defiant = self.symptom in (Symptom.UNPAUSED, Symptom.TOO_MUCH)
        # A box that must be stopped to pause will not pause at a profile's later step.
        return self.profiles.steps_down and not self.search.way.stop and not defiant

    @property
    def advice(self) -> list[str]:
        """The settings that would spare the search after a restart."""
        way, given = self.search.way, self._settings
        found = {
            f"profile_kind: {way.kind}": way.kind != given.profile_kind,
            f"profile_purpose: {way.purpose}": way.purpose != given.profile_purpose,
            "pause: stop": way.stop and given.pause != "stop",
            "rate_unit (the other of A and W)": way.other_unit,
        }
        return [setting for setting, differs in found.items() if differs]

    def complaint(self, line: Line) -> str | None:
        station, symptom = self._station, self.symptom
        if self.profiles.refusals:
            return "it rejects every charging profile"
        if symptom is Symptom.HELD and self.order and self.order.amps:
            return f"{symptom}: look for a timer, a lock or load management in the box"
        if symptom in self._given_up and symptom is not Symptom.HELD:
            return f"{symptom}, in every way that we know"
        if station.hearsay or (station.transaction is None and station.in_transaction):
            return None  # It may rightly refuse to start what it has started.
        if not station.authorized and station.status in IN_TRANSACTION:
            return None  # Its leave may have been given before our start.
        return self._nudges.complaint(self._nudge(line))

    async def step(self, line: Line) -> bool:
        """Do the most pressing thing. False if there was none."""
        self._judge(line)
        order, profiles = self.order, self.profiles
        renew_seconds = LIMITED_RENEW_SECONDS if order and order.limited else RENEW_SECONDS
        if order and profiles.due(order, renew_seconds):
            await profiles.send(line, order)
            if order != self.order and self.order and order.amps != self.order.amps:
                profiles.forget()
        elif (call := self._nudge(line)) and self._nudges.due(call):
            accepted = await self._nudges.send(line, call)
            if not accepted and "Stop" in call[0] and not self._station.witnessed:
                self._station.transaction = None  # If it is alive, its readings name it again.
        elif order and not self._swept:
            self._swept = self._sweeping = True
            profiles.sweep(line)
        elif line.chores:
            call = line.chores.pop(0)
            answer = await line.attempt(call)
            self._sweeping &= bool(line.chores)
            if call[0] == "ClearChargingProfile" and answer.get("status") == "Accepted":
                profiles.resend()  # Ours may have gone too.
        elif self._speechless():
            self._was_reset = True
            await line.attempt(line.dialect.reset())
        else:
            return False
        return True

    def _speechless(self) -> bool:
        """With no TriggerMessage, only a boot makes an idle box say whether a car is there."""
        station = self._station
        waited = station.now() - self._arrived_at >= SILENT_SECONDS
        return station.state is None and waited and not self._was_reset and not station.twin

    def _nudge(self, line: Line) -> Call | None:
        """Pausing by profile keeps one transaction open, as some boxes start no second."""
        station, dialect, order = self._station, line.dialect, self.order
        if station.inoperative or station.status == "unavailable":
            # The station's own state outranks the connector's, and is not always reported.
            whole = station.inoperative or (
                self._nudges.count("ChangeAvailability") == 1 and not station.twin
            )
            return dialect.make_available(whole_station=whole)
        running = station.transaction is not None and station.authorized
        self._restarting &= running
        call = None
        if order is not None:
            wanted = bool(order.amps) or not self.search.way.stop
            if self.profiles.refusals:
                wanted = bool(order.amps) and self.unlimited_will_do
            # Power that flows outside any transaction is bound by no default profile.
            # If it outlasted a stop, another transaction will not help.
            stopped = self._nudges.count(dialect.stop()[0]) > 0
            loose = station.state is Pilot.C and self.symptom is not None and not stopped
            if running and (self._restarting or not wanted):
                call = dialect.stop()
            elif (station.hearsay or not running) and (
                loose or (wanted and station.state is Pilot.B)
            ):
                call = dialect.start()
        if call is None:
            self._nudges.rest()
        return call

    def _judge(self, line: Line) -> None:
        station, order, search = self._station, self.order, self.search
        if self._stay != station.stays:
            self._stay, self.symptom, self._drew = station.stays, None, False
            self._given_up, self._earlier = set(), {self._settings.failsafe_amps}
            search.new_stay()
            self._nudges.afresh()
            self.profiles.forget()
        self._drew |= station.state is Pilot.C
        since = self.profiles.since
        if order is None or self.profiles.taken != order or not station.state:
            return
        if since == math.inf or not station.state.plugged_in:
            return
        found = examine(station, order.amps, since, self._settings.phases or 3, self._earlier)
        for symptom, shows in found.items():
            if not shows:
                self.symptom = None if self.symptom is symptom else self.symptom
                if search.cured(symptom) and symptom not in self._given_up and self.advice:
                    log.info("the wallbox obeys in another way", settings=self.advice)
                self._given_up.discard(symptom)
                continue
            self.symptom = self.symptom if symptom is Symptom.STUCK else symptom
            if symptom not in self._given_up:
                self._try_another_way(line, symptom)
            return

    def _try_another_way(self, line: Line, symptom: Symptom) -> None:
        held, first = symptom is Symptom.HELD, self.search.way
        # Some boxes start no second transaction, so one that has given power is left open.
        may_stop = symptom is Symptom.UNPAUSED or (held and not self._drew)
        if symptom is Symptom.STUCK and first.purpose != "default":
            return  # Then it is the car's own limit.
        if not self.search.advance(symptom, may_stop=may_stop):
            self._given_up.add(symptom)
        elif held and self.search.way.stop and not first.stop:
            self._restarting = True
        elif first.purpose == "default":
            self._swept = False
        self.profiles.forget()
