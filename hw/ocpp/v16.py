"""OCPP 1.6J."""

from dataclasses import dataclass, field

from hw.interfaces import Pilot
from hw.ocpp.dialect import ACCEPTED, ID_TAG, MEASURANDS, PROFILE_IDS, SAMPLE_SECONDS, Call, Dialect
from hw.ocpp.rpc import Payload, mappings, number
from hw.ocpp.samples import read_samples, read_stamp
from hw.ocpp.station import IN_TRANSACTION, MAX_TRANSACTIONS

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
_TOP_LEVEL = "ChargeProfileMaxStackLevel"
_PURPOSES = {
    "default": "TxDefaultProfile",
    "transaction": "TxProfile",
    "station": "ChargePointMaxProfile",
}
_IDS = 10**9
_LONGEST_STAY_SECONDS = 30 * 86_400


@dataclass
class Version16(Dialect):
    _started: dict[str, int] = field(default_factory=dict)
    """The id given to each StartTransaction, for when it comes again."""
    _invited: bool = False
    """Whether we have asked for a transaction since the last one started."""

    def handle_own(self, action: str, payload: Payload) -> Payload | None:
        station = self.station
        connector = number(payload.get("connectorId"))
        transaction = payload.get("transactionId")
        ours = station.is_ours(connector, transaction)
        if action == "Authorize":
            return {"idTagInfo": ACCEPTED}
        if action == "StartTransaction":
            return {"transactionId": self._on_start(connector, payload), "idTagInfo": ACCEPTED}
        if action == "StatusNotification":
            self._on_status(connector, str(payload.get("status")), str(payload.get("errorCode")))
        elif action == "MeterValues" and (ours or connector == 0):
            if ours and (known := number(transaction)):
                self._adopt(int(known))
            samples = read_samples(payload.get("meterValue"))
            station.take(samples, transaction or None, whole_station=not ours)
        elif action == "StopTransaction" and ours and not station.has_closed(transaction):
            if wh := number(payload.get("meterStop")):
                station.count(wh, in_transaction=True)
            station.close(transaction)
        return {} if action in ("MeterValues", "StopTransaction") else None

    def _on_start(self, connector: float | None, payload: Payload) -> int:
        station, stamp = self.station, read_stamp(payload.get("timestamp"))
        key = repr([connector, *map(payload.get, ("idTag", "meterStart", "timestamp"))])[:200]
        known = self._started.get(key)
        if known and (known == station.transaction or (stamp and not self._invited)):
            return known
        # From the time, so that it is the same after our restart, and tells when it began.
        name = int(stamp or station.now()) % _IDS or 1
        while name in self._started.values() or station.has_closed(name):
            name += 1
        self._started[key], self._invited = name, False
        if len(self._started) > MAX_TRANSACTIONS:
            del self._started[next(iter(self._started))]
        if station.is_ours(connector, name):
            station.clock.date(stamp)
            start_wh = number(payload.get("meterStart"))
            station.open(name, start_wh, seen_starting=True, began_at=stamp)
        return name

    def _adopt(self, name: int) -> None:
        """After our own restart, readings name the running transaction. Some name a dead one."""
        station = self.station
        if station.transaction is not None and station.witnessed:
            return
        if station.state is Pilot.C or station.status not in (
            "available",
            "preparing",
            "finishing",
        ):
            box_now = station.now() + station.clock.ahead
            age = (box_now - name) % _IDS
            began_at = box_now - age if age < _LONGEST_STAY_SECONDS else None
            station.open(name, None, seen_starting=False, began_at=began_at)

    def _on_status(self, connector: float | None, status: str, error: str) -> None:
        state = _STATES.get(status.lower())
        # An error code with any other status is only a warning.
        fault = (status if error in ("NoError", "None") else error) if state is Pilot.F else None
        self.station.note_socket(connector, free=state in (Pilot.A, Pilot.F))
        if connector == 0:
            self.station.station_fault = fault if status.lower() == "faulted" else None
            self.station.inoperative = status.lower() == "unavailable"
        elif state and connector in (None, self.station.connector):
            station, status = self.station, status.lower()
            # `Preparing` may trail the start that it led to.
            over = station.status in IN_TRANSACTION or not station.witnessed
            if status == "finishing" or (status == "preparing" and over):
                station.transaction = None
            station.set_state(state, status, fault)

    def enquiries(self) -> list[Call]:
        where = {"connectorId": self.station.connector}
        return [("TriggerMessage", {"requestedMessage": "StatusNotification", **where})]

    def ask_for_charge(self) -> Call:
        return "ChangeConfiguration", {
            "key": "MeterValuesSampledData",
            "value": f"{MEASURANDS},SoC",
        }

    def setup(self) -> list[Call]:
        settings = {
            "MeterValuesSampledData": MEASURANDS,
            "MeterValueSampleInterval": SAMPLE_SECONDS,
        }
        where = {"connectorId": self.station.connector}
        return [
            *(("ChangeConfiguration", {"key": k, "value": v}) for k, v in settings.items()),
            ("TriggerMessage", {"requestedMessage": "MeterValues", **where}),
        ]

    def ask_rate_units(self) -> Call:
        return "GetConfiguration", {"key": [_RATE_UNITS, _TOP_LEVEL]}

    def rate_units(self, answer: Payload) -> str:
        return _setting(answer, _RATE_UNITS)

    def top_level(self, answer: Payload) -> int | None:
        level = number(_setting(answer, _TOP_LEVEL))
        return None if level is None else int(level)

    def profile(self, kind: str, schedule: Payload, purpose: str = "default") -> Call:
        name = self.station.transaction if purpose == "transaction" else None
        return "SetChargingProfile", {
            "connectorId": 0 if purpose == "station" else self.station.connector,
            "csChargingProfiles": {
                "chargingProfileId": PROFILE_IDS[purpose],
                **({} if name is None else {"transactionId": name}),
                "stackLevel": 0,
                "chargingProfilePurpose": _PURPOSES[purpose],
                "chargingProfileKind": kind,
                "chargingSchedule": schedule,
            },
        }

    def clear(self, purpose: str, level: int | None = None) -> Call:
        which: Payload = {"chargingProfilePurpose": _PURPOSES[purpose]}
        which |= {"connectorId": self.station.connector} if self.station.twin else {}
        return "ClearChargingProfile", which | ({} if level is None else {"stackLevel": level})

    def clear_ours(self, purpose: str) -> Call:
        return "ClearChargingProfile", {"id": PROFILE_IDS[purpose]}

    def reset(self) -> Call:
        return "Reset", {"type": "Soft"}

    def start(self) -> Call:
        self._invited = True
        return "RemoteStartTransaction", {"idTag": ID_TAG, "connectorId": self.station.connector}

    def stop(self) -> Call:
        return "RemoteStopTransaction", {"transactionId": self.station.transaction}

    def make_available(self, *, whole_station: bool = False) -> Call:
        connector = 0 if whole_station else self.station.connector
        return "ChangeAvailability", {"connectorId": connector, "type": "Operative"}


def _setting(answer: Payload, key: str) -> str:
    keys = mappings(answer.get("configurationKey"))
    return "".join(str(each.get("value")) for each in keys if each.get("key") == key)
