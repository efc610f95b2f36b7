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
PROFILE_IDS = {"default": 1, "transaction": 2, "station": 3}

Call = tuple[str, Payload]


@dataclass
class Dialect(ABC):
    station: Station

    def handle(self, action: str, payload: Payload) -> Payload | None:
        time = {"currentTime": iso_utc(self.station.now())}
        if action == "BootNotification":
            self.station.rebooted()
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
    def enquiries(self) -> list[Call]:
        """What makes the box tell its state, if it can."""

    @abstractmethod
    def ask_for_charge(self) -> Call:
        """Add the car's charge to what is sampled."""

    @abstractmethod
    def setup(self) -> list[Call]:
        """Any of these may be refused."""

    @abstractmethod
    def ask_rate_units(self) -> Call: ...

    @abstractmethod
    def rate_units(self, answer: Payload) -> str: ...

    def top_level(self, answer: Payload) -> int | None:
        """The highest stack level, if the answer about units has it."""
        return None

    @abstractmethod
    def profile(self, kind: str, schedule: Payload, purpose: str = "default") -> Call:
        """At stack level 0: the only one that every box takes."""

    @abstractmethod
    def clear(self, purpose: str, level: int | None = None) -> Call: ...

    @abstractmethod
    def clear_ours(self, purpose: str) -> Call: ...

    @abstractmethod
    def reset(self) -> Call: ...

    @abstractmethod
    def start(self) -> Call: ...

    @abstractmethod
    def stop(self) -> Call: ...

    @abstractmethod
    def make_available(self, *, whole_station: bool = False) -> Call: ...
