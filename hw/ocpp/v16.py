"""OCPP 1.6J."""

from dataclasses import dataclass

from hw.interfaces import Pilot
from hw.ocpp.dialect import ACCEPTED, ID_TAG, MEASURANDS, SAMPLE_SECONDS, Call, Dialect
from hw.ocpp.rpc import Payload, mappings, number
from hw.ocpp.samples import read_samples

_STATES = {
    "available": Pilot.A,
    "preparing": Pilot.B,
    "suspendedevse": Pilot.B,
    "suspendedev": Pilot.B,
    "finishing": Pilot.B,
    "charging": Pilot.C,
    "reserved": Pilot.F,
    "unavailable": Pilot.F,
    "faulted": Pilot.F,
}
_RATE_UNITS = "ChargingScheduleAllowedChargingRateUnit"


@dataclass
class Version16(Dialect):
    _last_id: int = 0

    def handle_own(self, action: str, payload: Payload) -> Payload | None:
        station = self.station
        connector = number(payload.get("connectorId"))
        transaction = payload.get("transactionId")
        ours = station.is_ours(connector, transaction)
        if action == "Authorize":
            return {"idTagInfo": ACCEPTED}
        if action == "StartTransaction":
            # From the clock, so that ids stay unique across our restarts.
            self._last_id = max(self._last_id + 1, int(station.now()) % 10**9)
            if station.is_ours(connector, self._last_id):
                station.open(self._last_id, number(payload.get("meterStart")), seen_starting=True)
            return {"transactionId": self._last_id, "idTagInfo": ACCEPTED}
        if action == "StatusNotification":
            self._on_status(connector, str(payload.get("status")), str(payload.get("errorCode")))
        elif action == "MeterValues" and (ours or connector == 0):
            # After our own restart, this is where the running transaction's id is found.
            if (
                (known := number(transaction))
                and station.transaction is None
                and station.state != Pilot.A
            ):
                station.open(int(known), None, seen_starting=False)
            station.take(
                read_samples(payload.get("meterValue")), transaction or None, whole_station=not ours
            )
        elif action == "StopTransaction" and ours:
            if wh := number(payload.get("meterStop")):
                station.count(wh, in_transaction=True)
            station.close(transaction)
        return {} if action in ("MeterValues", "StopTransaction") else None

    def _on_status(self, connector: float | None, status: str, error: str) -> None:
        state = _STATES.get(status.lower())
        # An error code with any other status is only a warning.
        fault = (status if error in ("NoError", "None") else error) if state is Pilot.F else None
        self.station.note_socket(connector, free=state in (Pilot.A, Pilot.F))
        if connector == 0:
            self.station.station_fault = fault if status.lower() == "faulted" else None
        elif state and connector in (None, self.station.connector):
            self.station.set_state(state, status.lower(), fault)

    def setup(self) -> list[Call]:
        settings = {
            "MeterValuesSampledData": MEASURANDS,
            "MeterValueSampleInterval": SAMPLE_SECONDS,
        }
        where = {"connectorId": self.station.connector}
        return [
            ("TriggerMessage", {"requestedMessage": "StatusNotification", **where}),
            *(("ChangeConfiguration", {"key": k, "value": v}) for k, v in settings.items()),
            ("TriggerMessage", {"requestedMessage": "MeterValues", **where}),
        ]

    def ask_rate_units(self) -> Call:
        return "GetConfiguration", {"key": [_RATE_UNITS]}

    def rate_units(self, answer: Payload) -> str:
        keys = mappings(answer.get("configurationKey"))
        return "".join(str(each.get("value")) for each in keys if each.get("key") == _RATE_UNITS)

    def profile(self, kind: str, schedule: Payload) -> Call:
        return "SetChargingProfile", {
            "connectorId": self.station.connector,
            "csChargingProfiles": {
                "chargingProfileId": 1,
                "stackLevel": 0,
                "chargingProfilePurpose": "TxDefaultProfile",
                "chargingProfileKind": kind,
                "chargingSchedule": schedule,
            },
        }

    def start(self) -> Call:
        return "RemoteStartTransaction", {"idTag": ID_TAG, "connectorId": self.station.connector}

    def stop(self) -> Call:
        return "RemoteStopTransaction", {"transactionId": self.station.transaction}

    def make_available(self) -> Call:
        return "ChangeAvailability", {"connectorId": self.station.connector, "type": "Operative"}
