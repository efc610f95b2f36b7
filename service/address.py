"""Where a server listens."""

import socket
from typing import Self


class Address(tuple[str, int]):
    @classmethod
    def parse(cls, raw: object) -> Self:
        host, colon, port = str(raw).rpartition(":")
        if not (colon and host and port.isdecimal() and int(port) <= 0xFFFF):
            raise ValueError(f"expected HOST:PORT, such as 0.0.0.0:9000, got {str(raw)[:60]}")
        return cls((host.strip("[]"), int(port)))


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])
