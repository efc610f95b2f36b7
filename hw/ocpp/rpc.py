"""OCPP-J's calls and results over one WebSocket, for either end.

Nothing that comes in is checked against the schemas, since real boxes break them in harmless ways.
Handlers are plain functions: one that awaited a call would block the loop that its answer needs.
"""

import asyncio
import contextlib
import json
import uuid
from collections.abc import Callable
from typing import Any

from aiohttp import ClientWebSocketResponse, WSMsgType
from aiohttp.web import WebSocketResponse

from hw.interfaces import DeviceError

CALL, RESULT, ERROR = 2, 3, 4
ANSWER_SECONDS = 30.0
LARGEST_FRAME = 2**20

Payload = dict[str, Any]
Handler = Callable[[str, Payload], Payload | None]
"""Returns None for an action that it does not know."""


class Peer:
    def __init__(
        self, socket: WebSocketResponse | ClientWebSocketResponse, handle: Handler
    ) -> None:
        self.socket, self._handle = socket, handle
        self._turn = asyncio.Lock()
        self._waiting: dict[str, asyncio.Future[Payload | None]] = {}
        self.booted = asyncio.Event()
        """Set once a BootNotification's answer has been sent."""

    async def run(self, silence_seconds: float | None = None) -> None:
        """Until the socket closes or falls silent. Any frame proves life: some boxes never pong."""
        try:
            with contextlib.suppress(TimeoutError, ConnectionError):
                while not self.socket.closed:
                    frame = await self.socket.receive(silence_seconds)
                    if frame.type is WSMsgType.PING:
                        await self.socket.pong(frame.data)
                    elif frame.type in (WSMsgType.TEXT, WSMsgType.BINARY):
                        await self._on_frame(frame.data)
                    elif frame.type is not WSMsgType.PONG:
                        return
        finally:
            for answer in self._waiting.values():
                if not answer.done():
                    answer.set_exception(DeviceError("the connection closed"))

    async def call(self, action: str, payload: Payload) -> Payload | None:
        """The result, or None if the other end answered with an error."""
        async with self._turn:
            name = str(uuid.uuid4())  # Never used before, on this connection or any other.
            answer = asyncio.get_running_loop().create_future()
            self._waiting[name] = answer
            try:
                await self.socket.send_json([CALL, name, action, payload])
                async with asyncio.timeout(ANSWER_SECONDS):
                    result: Payload | None = await answer
            except (TimeoutError, ConnectionError):
                raise DeviceError(f"{action} was not answered") from None
            finally:
                del self._waiting[name]
            return result

    async def _on_frame(self, data: str | bytes) -> None:
        try:
            kind, name, *rest = json.loads(data, strict=False)
        except (ValueError, TypeError, RecursionError):
            return
        if kind == CALL and rest:
            action = str(rest[0])
            result = self._handle(action, mapping(rest[1] if rest[1:] else None))
            refusal: list[object] = [ERROR, name, "NotImplemented", "", {}]
            await self.socket.send_json(refusal if result is None else [RESULT, name, result])
            if action == "BootNotification":
                self.booted.set()
        elif (answer := self._waiting.get(str(name))) and not answer.done():
            answer.set_result(mapping(rest[0]) if kind == RESULT and rest else None)


def mapping(value: object) -> Payload:
    return value if isinstance(value, dict) else {}


def mappings(value: object) -> list[Payload]:
    return [
        each for each in (value if isinstance(value, list) else [value]) if isinstance(each, dict)
    ]


def number(value: object) -> float | None:
    """From a JSON number or a string."""
    try:
        result = float(str(value).replace(",", "."))
    except ValueError:
        return None
    return result if abs(result) < 1e15 else None
