"""OCPP 2.0.1. Our `connector` setting names the EVSE."""

from collections import deque
from dataclasses import dataclass, field

from hw.interfaces import IDLE_WATTS, Pilot
from hw.ocpp.dialect import ACCEPTED, ID_TAG, MEASURANDS, PROFILE_IDS, SAMPLE_SECONDS, Call, Dialect
from hw.ocpp.rpc import Payload, mapping, mappings, number
from hw.ocpp.samples import read_samples, read_stamp
from hw.ocpp.station import IN_TRANSACTION

_CHARGING_STATES = {
    "Charging": Pilot.C,
    "EVConnected": Pilot.B,
    "SuspendedEV": Pilot.B,
    "SuspendedEVSE": Pilot.B,
    "Idle": Pilot.A,
}
_PURPOSES = {
    "default": "TxDefaultProfile",
    "transaction": "TxProfile",
    "station": "ChargingStationMaxProfile",
}


@dataclass
class Version201(Dialect):
    _in_use: object = None
    """Of an EVSE's connectors, only the one that holds the car speaks for it."""
    _overruled: bool = False
    """Whether the last status, `Available`, was set aside because power still flowed."""
    _seen: deque[str] = field(default_factory=lambda: deque(maxlen=200))
    _newest: tuple[str, float] = ("", 0)
    """The transaction and sequence number of the newest event."""

    def handle_own(self, action: str, payload: Payload) -> Payload | None:
        evse = number(payload.get("evseId", mapping(payload.get("evse")).get("id")))
        if evse is None and payload.get("triggerReason") == "Trigger":
            evse = self.station.connector  # We ask about no other.
        transaction = mapping(payload.get("transactionInfo")).get("transactionId")
        ours = self.station.is_ours(evse, transaction)
        if action == "StatusNotification" and not ours:
            self.station.note_socket(evse, free=payload.get("connectorStatus") != "Occupied")
        elif action == "StatusNotification":
            self._on_status(str(payload.get("connectorStatus")), payload.get("connectorId"))
        elif action == "MeterValues" and (ours or evse == 0):
            self.station.take(read_samples(payload.get("meterValue")), None, whole_station=not ours)
        elif action == "TransactionEvent" and ours:
            self._on_event(payload)
        if action == "Authorize" or (action == "TransactionEvent" and "idToken" in payload):
            return {"idTokenInfo": ACCEPTED}
        return {} if action in ("MeterValues", "TransactionEvent") else None

    def _on_status(self, status: str, connector: object) -> None:
        station = self.station
        if status != "Occupied" and self._in_use not in (None, connector):
            return
        self._overruled = False
        self._in_use = connector if status == "Occupied" else None
        if status == "Available":
            station.set_state(Pilot.A, "available")
        elif status == "Occupied" and station.state not in (Pilot.B, Pilot.C):
            station.set_state(Pilot.B, "preparing")
        elif status in ("Reserved", "Unavailable", "Faulted"):
            station.set_state(Pilot.F, status.lower(), status)

    def _on_event(self, payload: Payload) -> None:
        station, info = self.station, mapping(payload.get("transactionInfo"))
        kind, name = payload.get("eventType"), str(info.get("transactionId"))
        samples = read_samples(payload.get("meterValue"))
        start_wh = (samples.begin_wh or 0) * station.energy_scale
        stamp, order = read_stamp(payload.get("timestamp")), number(payload.get("seqNo"))
        late = False
        if order is not None:
            if (key := repr((name, order, kind, stamp))[:200]) in self._seen:
                return
            self._seen.append(key)
            late = name == self._newest[0] and order < self._newest[1] and kind == "Updated"
            self._newest = self._newest if late else (name, order)
        if samples.stamp is None and not payload.get("offline"):
            station.clock.date(stamp)
        running, started = station.transaction, kind == "Started"
        if not late:
            began_at = stamp if started else None
            station.open(name, start_wh, seen_starting=started, began_at=began_at)
        if late or name != station.transaction:
            station.take(samples, name)
            return  # A straggler.
        self._note_leave(payload, info, new=name != running)
        state = _CHARGING_STATES.get(str(info.get("chargingState")))
        flowing = kind == "Updated" and (samples.power_w or 0) > IDLE_WATTS
        if info.get("stoppedReason") == "EVDisconnected":
            state = Pilot.A
        elif state:
            self._overruled = False
        elif flowing and station.state is Pilot.A and not payload.get("offline"):
            state, self._overruled = Pilot.C, True
        elif kind == "Ended" and self._overruled:
            state, self._overruled = Pilot.A, False
        if state is Pilot.A and kind != "Ended":
            station.state = state  # A card came first, and the transaction waits for its car.
        elif state and not (station.fault and state is Pilot.B):
            status = str(info.get("chargingState")).lower()
            station.set_state(state, status if status in IN_TRANSACTION else "occupied")
        station.take(samples, name)
        if kind == "Ended":
            station.close(name)

    def _note_leave(self, payload: Payload, info: Payload, *, new: bool) -> None:
        """With `TxStartPoint` at `EVConnected`, a transaction exists without leave to charge."""
        reason = payload.get("triggerReason")
        if reason in ("RemoteStop", "StopAuthorized", "Deauthorized"):
            self.station.authorized = False
        elif (
            reason in ("Authorized", "RemoteStart")
            or "idToken" in payload
            or info.get("chargingState") in ("Charging", "SuspendedEV")
        ):
            self.station.authorized = True
        elif new:
            self.station.authorized = "remoteStartId" in info

    def _trigger(self, message: str) -> Call:
        evse = {"id": self.station.connector, "connectorId": 1}
        return "TriggerMessage", {"requestedMessage": message, "evse": evse}

    def enquiries(self) -> list[Call]:
        return [self._trigger("StatusNotification"), self._trigger("TransactionEvent")]

    def ask_for_charge(self) -> Call:
        wanted = {
            "component": {"name": "SampledDataCtrlr"},
            "variable": {"name": "TxUpdatedMeasurands"},
            "attributeValue": f"{MEASURANDS},SoC",
        }
        return "SetVariables", {"setVariableData": [wanted]}

    def setup(self) -> list[Call]:
        settings = {"TxUpdatedMeasurands": MEASURANDS, "TxUpdatedInterval": SAMPLE_SECONDS}
        variables = [
            {
                "component": {"name": "SampledDataCtrlr"},
                "variable": {"name": k},
                "attributeValue": v,
            }
            for k, v in settings.items()
        ]
        return [self._trigger("MeterValues"), ("SetVariables", {"setVariableData": variables})]

    def ask_rate_units(self) -> Call:
        variable = {"component": {"name": "SmartChargingCtrlr"}, "variable": {"name": "RateUnit"}}
        return "GetVariables", {"getVariableData": [variable]}

    def rate_units(self, answer: Payload) -> str:
        results = mappings(answer.get("getVariableResult"))
        return "".join(str(each.get("attributeValue", "")) for each in results)

    def profile(self, kind: str, schedule: Payload, purpose: str = "default") -> Call:
        name = self.station.transaction if purpose == "transaction" else None
        return "SetChargingProfile", {
            "evseId": 0 if purpose == "station" else self.station.connector,
            "chargingProfile": {
                "id": PROFILE_IDS[purpose],
                **({} if name is None else {"transactionId": name}),
                "stackLevel": 0,
                "chargingProfilePurpose": _PURPOSES[purpose],
                "chargingProfileKind": kind,
                "chargingSchedule": [{"id": 1, **schedule}],
            },
        }

    def clear(self, purpose: str, level: int | None = None) -> Call:
        which: Payload = {"chargingProfilePurpose": _PURPOSES[purpose]}
        which |= {"evseId": self.station.connector} if self.station.twin else {}
        which |= {} if level is None else {"stackLevel": level}
        return "ClearChargingProfile", {"chargingProfileCriteria": which}

    def clear_ours(self, purpose: str) -> Call:
        return "ClearChargingProfile", {"chargingProfileId": PROFILE_IDS[purpose]}

    def reset(self) -> Call:
        return "Reset", {"type": "OnIdle"}

    def start(self) -> Call:
        return "RequestStartTransaction", {
            "remoteStartId": int(self.station.now()) % 10**9,
            "idToken": {"idToken": ID_TAG, "type": "Central"},
            "evseId": self.station.connector,
        }

    def stop(self) -> Call:
        return "RequestStopTransaction", {"transactionId": self.station.transaction}

    def make_available(self, *, whole_station: bool = False) -> Call:
        evse = {} if whole_station else {"evse": {"id": self.station.connector}}
        return "ChangeAvailability", {"operationalStatus": "Operative"} | evse
