"""What both ends agree on: money, slots, messages, topics, bills and the MQTT link."""

from protocol import renamed as _renamed  # noqa: F401
