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

    def __str__(self) -> str:
        host, port = self
        return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def free_port() -> int:
    """For a server that starts later. A closed connection keeps others off it for a minute."""
    with (
        socket.create_server(("127.0.0.1", 0)) as probe,
        socket.create_connection(probe.getsockname()),
    ):
        probe.accept()[0].close()
        return int(probe.getsockname()[1])
