"""systemd's watchdog. Outside a unit this does nothing."""

import contextlib
import os
import socket


def still_alive() -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with (
            contextlib.suppress(OSError),
            socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notices,
        ):
            notices.setblocking(False)
            notices.sendto(b"READY=1\nWATCHDOG=1", address.replace("@", "\0", address[0] == "@"))
