"""A simulated wallbox as an OCPP charge point, in either version."""

import asyncio
import itertools
import math
import ssl
from collections.abc import Callable
from datetime import datetime

import aiohttp

from hw.interfaces import DeviceError, Pilot
from hw.ocpp.rpc import Payload, Peer
from hw.sim.wallbox import Wallbox
from service.local_time import iso_utc
from service.tasks import running

LOOK_SECONDS = 0.01
MAX_AMPS = 16.0
SAMPLE_SECONDS, HEARTBEAT_SECONDS = 5, 60
ACCEPTED = {"status": "Accepted"}


class ChargePoint:
    def __init__(
        self, box: Wallbox, version: str = "1.6", tell: Callable[[str], None] = lambda _: None
    ) -> None:
        self._tell, self._last_note = tell, ""
        self._box, self._version, self._modern = box, version, version != "1.6"
        self._sequence = itertools.count()
        self._transaction: int | str | None = None
        self._wanted = False
        self._periods: list[tuple[float, float]] = []
        """From when, by the box's own clock, and how many amps."""
        self._applied_at = -math.inf
        self._told: object = None
        self._sampled_at = -math.inf
        self.reported_at = -math.inf
        """Everything up to this time has been told, and answered."""

    async def run(
        self, url: str, password: str | None = None, tls: ssl.SSLContext | None = None
    ) -> None:
        """Stay connected until cancelled."""
        login = aiohttp.encode_basic_auth(url.rpartition("/")[2], password) if password else None
        headers = {"Authorization": login} if login else {}
        protocols = [f"ocpp{self._version}"]
        async with aiohttp.ClientSession(headers=headers) as http:
            while True:
                try:
                    async with http.ws_connect(url, protocols=protocols, ssl=tls or True) as socket:
                        self._note("Connected.")
                        peer = Peer(socket, self._obey)
                        async with running(peer.run()) as reading:
                            await self._talk(peer, reading)
                except aiohttp.WSServerHandshakeError as error:
                    what = "the password" if error.status == 401 else f"with {error.status}"
                    self._note(f"The agent refused {what}. Trying on.")
                except (aiohttp.ClientError, DeviceError):
                    self._note("The agent does not answer. Trying on.")
                await asyncio.sleep(0.2)

    def _note(self, note: str) -> None:
        if note != self._last_note:
            self._last_note = note
            self._tell(note)

    async def _talk(self, peer: Peer, reading: asyncio.Task[None]) -> None:
        old = {"chargePointVendor": "Fairplug", "chargePointModel": "Simulator"}
        new = {
            "reason": "PowerUp",
            "chargingStation": {"vendorName": "Fairplug", "model": "Simulator"},
        }
        await peer.call("BootNotification", new if self._modern else old)
        self._told, loop, beat_at = None, asyncio.get_running_loop(), 0.0
        while not reading.done():
            if "silent" not in self._box.faults:
                now = self._box.now()
                await self._report(peer)
                self.reported_at = now
                if loop.time() > beat_at:
                    beat_at = loop.time() + HEARTBEAT_SECONDS
                    await peer.call("Heartbeat", {})
            await asyncio.wait([reading], timeout=LOOK_SECONDS)

    async def _report(self, peer: Peer) -> None:
        box = self._box
        self._wanted &= box.car is not None
        if self._wanted != (self._transaction is not None):
            await (self._begin(peer) if self._wanted else self._end(peer))
        if self._periods and self._applied_at < self._periods[0][0] <= box.now():
            self._apply()
        state = box.state
        status = state, self._transaction is not None and self._suspended
        if status != self._told or box.now() >= self._sampled_at + SAMPLE_SECONDS:
            self._sampled_at = box.now()
            await self._sample(peer)
        if status != self._told:
            self._told = status
            await self._status(peer, state)

    async def _begin(self, peer: Peer) -> None:
        if self._modern:
            self._transaction = f"t{int(self._box.now())}-{next(self._sequence)}"
            await self._event(peer, "Started", "RemoteStart")
        else:
            start = {"connectorId": 1, "idTag": "fairplug", "meterStart": self._box.shown_wh}
            answer = await peer.call("StartTransaction", start | self._stamp()) or {}
            self._transaction = answer.get("transactionId", 0)
        self._apply()

    async def _end(self, peer: Peer) -> None:
        self._box.fall_back(math.inf, 0)  # No profile gives power outside a transaction.
        self._box.offer(0)
        if self._modern:
            await self._event(peer, "Ended", "RemoteStop" if self._box.car else "EVDeparted")
        else:
            stop = {"transactionId": self._transaction, "meterStop": self._box.shown_wh}
            await peer.call("StopTransaction", stop | self._stamp())
        self._transaction = None

    async def _status(self, peer: Peer, state: Pilot) -> None:
        if self._modern:
            status = {"A": "Available", "F": "Faulted"}.get(state, "Occupied")
            payload = {"connectorStatus": status, "evseId": 1, "connectorId": 1} | self._stamp()
        else:
            waiting = "Preparing" if self._transaction is None else self._suspended
            status = {"A": "Available", "B": waiting, "C": "Charging", "F": "Faulted"}[state]
            error = "GroundFailure" if state is Pilot.F else "NoError"
            payload = {"connectorId": 1, "status": status, "errorCode": error}
        await peer.call("StatusNotification", payload)

    async def _sample(self, peer: Peer) -> None:
        if self._modern and self._transaction is not None:
            await self._event(peer, "Updated", "MeterValuePeriodic")
            return
        payload: Payload = {
            "evseId" if self._modern else "connectorId": 1,
            "meterValue": self._values(),
        }
        if self._transaction is not None:
            payload["transactionId"] = self._transaction
        await peer.call("MeterValues", payload)

    async def _event(self, peer: Peer, kind: str, reason: str) -> None:
        state = {"A": "Idle", "C": "Charging"}.get(self._box.state, self._suspended)
        event = {"eventType": kind, "triggerReason": reason, "seqNo": next(self._sequence)}
        info = {"transactionId": self._transaction, "chargingState": state}
        await peer.call(
            "TransactionEvent",
            event | self._stamp() | {"transactionInfo": info, "meterValue": self._values()},
        )

    @property
    def _suspended(self) -> str:
        return "SuspendedEV" if self._box.enabled else "SuspendedEVSE"

    def _values(self) -> list[Payload]:
        form = float if self._modern else str
        energy = {"value": form(self._box.shown_wh)}
        power = {"value": form(round(self._box.power_w)), "measurand": "Power.Active.Import"}
        return [self._stamp() | {"sampledValue": [energy, power]}]

    def _stamp(self) -> Payload:
        return {"timestamp": iso_utc(self._box.now())}

    def _obey(self, action: str, payload: Payload) -> Payload | None:
        if action == "SetChargingProfile":
            profile = payload.get("csChargingProfiles") or payload["chargingProfile"]
            schedule = (
                profile["chargingSchedule"][0] if self._modern else profile["chargingSchedule"]
            )
            default = profile["chargingProfilePurpose"] == "TxDefaultProfile"
            if (
                "startSchedule" not in schedule
                or schedule["chargingRateUnit"] != "A"
                or not default
            ):
                return {"status": "Rejected"}
            start = datetime.fromisoformat(schedule["startSchedule"]).timestamp()
            periods = schedule["chargingSchedulePeriod"]
            self._periods = [(start + each["startPeriod"], each["limit"]) for each in periods]
            if "duration" in schedule:
                self._periods.append((start + schedule["duration"], MAX_AMPS))
            self._apply()
        elif action == "ClearChargingProfile":
            which = payload.get("chargingProfileCriteria", payload)
            ours = {"chargingProfilePurpose": "TxDefaultProfile", "stackLevel": 0}
            ours |= dict.fromkeys(("id", "chargingProfileId", "connectorId", "evseId"), 1)
            if not self._periods or not which.items() <= ours.items():
                return {"status": "Unknown"}
            self._periods = []
            self._apply()
        elif action == "GetConfiguration":
            key = {"key": "ChargeProfileMaxStackLevel", "readonly": True, "value": "0"}
            return {"configurationKey": [key]}
        elif action.endswith(("StartTransaction", "StopTransaction")):
            self._wanted = "Start" in action
        elif action == "TriggerMessage":
            self._told = None
        else:
            return None
        return ACCEPTED

    def _apply(self) -> None:
        """A schedule that has not begun limits nothing."""
        if self._transaction is None or not self._wanted:
            return
        now = self._applied_at = self._box.now()
        begun = [MAX_AMPS, *(amps for at, amps in self._periods if at <= now)]
        self._box.offer(begun[-1])
        self._box.fall_back(*next((each for each in self._periods if each[0] > now), (math.inf, 0)))
