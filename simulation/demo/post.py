"""Which messages are on their way. A lease is sent once, so no outbox knows that of it."""

import zlib

from msgspec import Struct

from protocol.link import Link
from protocol.messages import Down, Up
from protocol.wire import encode


class Post(Struct):
    """Messages, each as its topic and the checksum of its payload."""

    sent: set[tuple[str, int]] = set()
    heard: set[tuple[str, int]] = set()

    def watch(self, link: Link) -> None:
        send, hear = link.send, link._on_message

        def sending(charger: str, message: Up | Down) -> None:
            if link.connected.is_set():
                topic, payload = encode(charger, message)
                self.sent.add((topic, zlib.crc32(payload)))
            send(charger, message)

        def hearing(topic: str, payload: bytes) -> None:
            self.heard.add((topic, zlib.crc32(payload)))
            hear(topic, payload)

        link.send, link._on_message = sending, hearing  # type: ignore[method-assign]

    def clear(self) -> None:
        self.sent.clear()
        self.heard.clear()
