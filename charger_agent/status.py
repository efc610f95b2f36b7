"""How the commands reach a running agent: a socket beside its store, which tells its status.

The store lags by minutes, to spare the SD card, and cannot tell whether anyone is running.
"""

import asyncio
import contextlib
import hashlib
import socket
import tempfile
from collections.abc import AsyncIterator, Callable, Iterable
from pathlib import Path

import structlog

from protocol.parsing import InputError

ANSWER_SECONDS = 10
_LONGEST_SOCKET_PATH = 100


@contextlib.asynccontextmanager
async def telling_status(store: Path, lines: Callable[[], Iterable[str]]) -> AsyncIterator[None]:
    def answer(_: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer):
            writer.write("\n".join(lines()).encode())

    if ask_status(store) is not None:
        raise InputError(f"store: an agent is already running on {store}")
    with contextlib.ExitStack() as stack:
        try:
            server = await asyncio.start_unix_server(answer, path := _socket_path(store))
            stack.callback(path.unlink, missing_ok=True)
            stack.callback(server.close)
        except OSError as error:  # A full disk must not stop the charging.
            structlog.get_logger().warning("commands cannot reach the agent", cause=str(error))
        yield


def ask_status(store: Path) -> list[str] | None:
    """None if no agent is running."""
    with socket.socket(socket.AF_UNIX) as line:
        line.settimeout(ANSWER_SECONDS)
        try:
            line.connect(str(_socket_path(store)))
            with line.makefile(encoding="utf-8") as answer:
                return answer.read().splitlines()
        except (FileNotFoundError, NotADirectoryError, ConnectionError):
            return None
        except OSError as error:
            raise InputError(f"the agent on {store} cannot be asked: {error}") from None


def _socket_path(store: Path) -> Path:
    beside = Path(f"{store.resolve()}.sock")
    if len(bytes(beside)) <= _LONGEST_SOCKET_PATH:
        return beside
    name = hashlib.sha256(bytes(beside)).hexdigest()[:16]
    return Path(tempfile.gettempdir(), f"fairplug-{name}.sock")
