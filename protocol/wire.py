"""Topics and payloads. A charger's identity is its topic, never anything in a payload."""

from typing import Literal, TypeVar

import msgspec

from protocol.messages import (
    Ack,
    Bill,
    Down,
    Hello,
    Lease,
    LeaseRequest,
    Plan,
    Receipt,
    Refusal,
    Up,
    Update,
    Verdict,
    Welcome,
)
from protocol.parsing import InputError, convert, parse_json

ROOT = "fairplug/v1"
AGGREGATOR_LOGIN = "_aggregator"  # No charger's name can begin like this.
LARGEST_PAYLOAD = 256 * 1024

T = TypeVar("T")

_UP: dict[str, type[Up]] = {
    "hello": Hello,
    "update": Update,
    "ack": Ack,
    "verdict": Verdict,
    "lease": LeaseRequest,
}
_DOWN: dict[str, type[Down]] = {
    "welcome": Welcome,
    "receipt": Receipt,
    "plan": Plan,
    "bill": Bill,
    "lease": Lease,
    "refusal": Refusal,
}
_SUFFIXES: dict[type, str] = {kind: f"up/{name}" for name, kind in _UP.items()}
_SUFFIXES |= {kind: f"down/{name}" for name, kind in _DOWN.items()}


def subscription(charger: str, direction: Literal["up", "down"]) -> str:
    return f"{ROOT}/{charger}/{direction}/+"


def charger_of(topic: str) -> str:
    return topic.split("/")[2]


def encode(charger: str, message: Up | Down) -> tuple[str, bytes]:
    return f"{ROOT}/{charger}/{_SUFFIXES[type(message)]}", msgspec.json.encode(message)


def decode_up(topic: str, payload: bytes) -> Up:
    return _decode(_UP, topic, payload)


def decode_down(topic: str, payload: bytes) -> Down:
    return _decode(_DOWN, topic, payload)


def _decode(kinds: dict[str, type[T]], topic: str, payload: bytes) -> T:
    name = topic.rpartition("/")[2]
    if name not in kinds:
        raise InputError(f"unknown message {name[:40]!r}: expected one of {', '.join(kinds)}")
    if len(payload) > LARGEST_PAYLOAD:
        raise InputError(f"{name}: too large: {len(payload)} bytes, limit {LARGEST_PAYLOAD}")
    try:
        return convert(parse_json(payload), kinds[name])
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
