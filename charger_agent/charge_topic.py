"""The cars' charge, from MQTT topics such as those of Home Assistant, evcc and TeslaMate."""

from collections.abc import Callable, Sequence
from functools import partial

from charger_agent.logic.car import CarSettings
from protocol.link import Broker, Link
from protocol.money import parse_number
from protocol.parsing import InputError, parse_json

LONGEST_PAYLOAD = 4096
_KEYS = ("soc", "battery_level", "state", "value")


def parse_charge(payload: bytes) -> float | None:
    """None for `unavailable` and all else that is no charge. Senders use 0 for "no car" too."""
    try:
        raw = parse_json(payload[:LONGEST_PAYLOAD].strip().removesuffix(b"%"))
        if isinstance(raw, dict):
            raw = next((raw[key] for key in _KEYS if key in raw), None)
        percent = float(parse_number(raw))
    except (ValueError, InputError):
        return None
    return percent if 0 < percent <= 100 else None


def charge_link(
    cars: Sequence[CarSettings], broker: Broker, hear: Callable[[int, float | None, bool], None]
) -> Link:
    """`hear` gets the car's number, its charge, and whether that was sent just now."""

    def on_message(topic: str, payload: bytes, live: bool = True) -> None:
        for number, car in enumerate(cars):
            if car.charge_topic == topic:
                hear(number, parse_charge(payload), live)

    topics = sorted({car.charge_topic for car in cars if car.charge_topic})
    kept = partial(on_message, live=False)
    return Link(broker, "fairplug-charge", topics, on_message, on_retained=kept)
