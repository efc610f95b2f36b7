"""Where a server listens."""

from typing import Self


class Address(tuple[str, int]):
    @classmethod
    def parse(cls, raw: object) -> Self:
        host, colon, port = str(raw).rpartition(":")
        if not (colon and host and port.isdecimal() and int(port) <= 0xFFFF):
            raise ValueError(f"expected HOST:PORT, such as 0.0.0.0:9000, got {str(raw)[:60]}")
        return cls((host.strip("[]"), int(port)))
