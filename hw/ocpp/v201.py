"""OCPP 2.0.1. Our `connector` setting names the EVSE."""

from dataclasses import dataclass

from hw.interfaces import IDLE_WATTS, Pilot
from hw.ocpp.dialect import ACCEPTED, ID_TAG, MEASURANDS, SAMPLE_SECONDS, Call, Dialect
from hw.ocpp.rpc import Payload, mapping, mappings, number
from hw.ocpp.samples import read_samples

_CHARGING_STATES = {
    "Charging": Pilot.C,
    "EVConnected": Pilot.B,
    "SuspendedEV": Pilot.B,
    "SuspendedEVSE": Pilot.B,
    "Idle": Pilot.A,
}


@dataclass
class Version201(Dialect):
    _in_use: object = None
    """Of an EVSE's connectors, only the one that holds the car speaks for it."""
    _overruled: bool = False
    """Whether the last status, `Available`, was set aside because power still flowed."""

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
        elif status == "Occupied":
            station.set_state(Pilot.C if station.state is Pilot.C else Pilot.B, "preparing")
        elif status in ("Reserved", "Unavailable", "Faulted"):
            station.set_state(Pilot.F, status.lower(), status)

    def _on_event(self, payload: Payload) -> None:
        station, info = self.station, mapping(payload.get("transactionInfo"))
        kind, name = payload.get("eventType"), str(info.get("transactionId"))
        samples = read_samples(payload.get("meterValue"))
        start_wh = (samples.begin_wh or 0) * station.energy_scale
        station.open(name, start_wh, seen_starting=kind == "Started")
        if name != station.transaction:
            station.take(samples, name)
            return  # A straggler from one that has ended.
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
            station.set_state(state, "occupied")
        station.take(samples, name)
        if kind == "Ended":
            station.close(name)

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
        evse = {"id": self.station.connector, "connectorId": 1}
        wanted = ("StatusNotification", "TransactionEvent", "MeterValues")
        return [
            *(("TriggerMessage", {"requestedMessage": each, "evse": evse}) for each in wanted),
            ("SetVariables", {"setVariableData": variables}),
        ]

    def ask_rate_units(self) -> Call:
        variable = {"component": {"name": "SmartChargingCtrlr"}, "variable": {"name": "RateUnit"}}
        return "GetVariables", {"getVariableData": [variable]}

    def rate_units(self, answer: Payload) -> str:
        results = mappings(answer.get("getVariableResult"))
        return "".join(str(each.get("attributeValue", "")) for each in results)

    def profile(self, kind: str, schedule: Payload) -> Call:
        return "SetChargingProfile", {
            "evseId": self.station.connector,
            "chargingProfile": {
                "id": 1,
                "stackLevel": 0,
                "chargingProfilePurpose": "TxDefaultProfile",
                "chargingProfileKind": kind,
                "chargingSchedule": [{"id": 1, **schedule}],
            },
        }

    def start(self) -> Call:
        return "RequestStartTransaction", {
            "remoteStartId": int(self.station.now()) % 10**9,
            "idToken": {"idToken": ID_TAG, "type": "Central"},
            "evseId": self.station.connector,
        }

    def stop(self) -> Call:
        return "RequestStopTransaction", {"transactionId": self.station.transaction}

    def make_available(self) -> Call:
        evse = {"id": self.station.connector}
        return "ChangeAvailability", {"operationalStatus": "Operative", "evse": evse}
