"""What differs between the versions: the messages that come in, and the words for our commands."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from hw.ocpp.rpc import Payload
from hw.ocpp.samples import ENERGY, POWER
from hw.ocpp.station import Station
from service.local_time import iso_utc

HEARTBEAT_SECONDS = 60
SAMPLE_SECONDS = "10"
MEASURANDS = f"{ENERGY},{POWER}"
"""One short list, never probed for: probing sends some boxes into a reboot loop."""
ID_TAG = "fairplug"
ACCEPTED = {"status": "Accepted"}

Call = tuple[str, Payload]


@dataclass
class Dialect(ABC):
    station: Station

    def handle(self, action: str, payload: Payload) -> Payload | None:
        time = {"currentTime": iso_utc(self.station.now())}
        if action == "BootNotification":
            return ACCEPTED | time | {"interval": HEARTBEAT_SECONDS}
        if action == "Heartbeat":
            return time
        if action == "DataTransfer":
            return {"status": "UnknownVendorId"}
        result = self.handle_own(action, payload)
        notice = action.endswith("Notification") or action.startswith("Notify")
        return {} if result is None and notice else result

    @abstractmethod
    def handle_own(self, action: str, payload: Payload) -> Payload | None: ...

    @abstractmethod
    def setup(self) -> list[Call]:
        """Any of these may be refused."""

    @abstractmethod
    def ask_rate_units(self) -> Call: ...

    @abstractmethod
    def rate_units(self, answer: Payload) -> str: ...

    @abstractmethod
    def profile(self, kind: str, schedule: Payload) -> Call:
        """A default profile at stack level 0: the only sort that every box takes."""

    @abstractmethod
    def start(self) -> Call: ...

    @abstractmethod
    def stop(self) -> Call: ...

    @abstractmethod
    def make_available(self) -> Call: ...
