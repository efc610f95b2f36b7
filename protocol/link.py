"""The MQTT link. It trusts no broker to deliver: what matters is repeated until it is answered.

Brokers drop queued messages under load, so QoS 1 would add traffic and no guarantee. The link
uses QoS 0 and a clean session, and ignores retained messages, which can only be stale.
Its timers run on real time, because a network is no faster under a simulated clock.
"""

import asyncio
import ipaddress
import random
import secrets
import socket
import ssl
import time
from collections.abc import Callable
from dataclasses import dataclass
from itertools import starmap
from pathlib import Path
from typing import Annotated

import aiomqtt
import structlog
from msgspec import Meta, Struct

from protocol.cancellation import raise_if_cancelled
from protocol.messages import Down, Up
from protocol.wire import encode

FIRST_WAIT_SECONDS = 1.0
LONGEST_REPEAT_SECONDS = 300.0
LONGEST_RECONNECT_SECONDS = 30.0
LONGEST_HOLD_BACK_SECONDS = 15.0
_BATCH = 100
_REFUSED = 0x80
_CAUSES = {
    "Not authorized": "the login is wrong, or has been revoked",
    "Bad user name or password": "the login is wrong, or has been revoked",
    "WRONG_VERSION_NUMBER": "that port does not speak TLS",
}

Port = Annotated[int, Meta(ge=1, le=65535)]
Host = Annotated[
    str,
    Meta(
        pattern=r"^(?![^:]*:[^:]*\Z)[A-Za-z0-9_:][A-Za-z0-9_.:%-]{0,252}\Z",
        description="a name or an address alone, with any port under `port`",
    ),
]

log = structlog.get_logger()


class Broker(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    host: Host
    port: Port = 1883
    username: str | None = None
    password: str | None = None

    tls: bool | None = None
    """By default on, except to this machine."""
    ca_file: Path | None = None
    ca: str | None = None
    """The authority's certificate itself, in place of a file. With neither, the system's."""

    def __post_init__(self) -> None:
        if self.ca is not None:
            self.tls_context()

    def __repr__(self) -> str:
        return f"{self.host}:{self.port}"

    @property
    def uses_tls(self) -> bool:
        return not is_loopback(self.host) if self.tls is None else self.tls

    def tls_context(self) -> ssl.SSLContext:
        try:
            return ssl.create_default_context(cafile=self.ca_file, cadata=self.ca)
        except (OSError, TypeError) as error:
            raise ValueError(f"the authority's certificate cannot be used: {error}") from None


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def new_client(broker: Broker, role: str, will: aiomqtt.Will | None = None) -> aiomqtt.Client:
    try:
        tls = broker.tls_context() if broker.uses_tls else None
    except ValueError as error:
        raise aiomqtt.MqttError(str(error)) from None
    return aiomqtt.Client(
        broker.host,
        broker.port,
        username=broker.username,
        password=broker.password,
        # Whoever knows a client's id can throw it off the broker, so it cannot be guessed.
        identifier=f"{role}-{secrets.token_hex(8)}",
        will=will,
        tls_context=tls,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
    )


def _in_plain_words(error: str) -> str:
    return next((f"{words} ({sign})" for sign, words in _CAUSES.items() if sign in error), error)


@dataclass
class _Unanswered:
    message: Up | Down
    due: float
    wait: float = FIRST_WAIT_SECONDS


class Link:
    def __init__(
        self,
        broker: Broker,
        role: str,
        subscription: str | list[str],
        on_message: Callable[[str, bytes], None],
        on_connect: Callable[[], None] = lambda: None,
        will: tuple[str, bytes] | None = None,
        may_send: Callable[[str], bool] = lambda charger: True,
        has_unread: Callable[[str], bool] = lambda charger: False,
    ) -> None:
        self._will, self._may_send, self._has_unread = will, may_send, has_unread
        self._broker, self._role, self._subscription = broker, role, subscription
        self._on_message, self._on_connect = on_message, on_connect
        self._outgoing: asyncio.Queue[tuple[str | None, str, bytes, bool]] = asyncio.Queue()
        self._unanswered: dict[str, dict[str, _Unanswered]] = {}
        self._heard = 0
        self.connected = asyncio.Event()
        self.problem: str | None = None
        """Why the last connection failed or ended."""

    @property
    def all_answered(self) -> bool:
        return not self._unanswered

    @property
    def being_ignored(self) -> bool:
        """Whether something has had to be repeated twice."""
        waits = (item.wait for waiting in self._unanswered.values() for item in waiting.values())
        return any(wait > 2 * FIRST_WAIT_SECONDS for wait in waits)

    def send(self, charger: str, message: Up | Down) -> None:
        """Send once, if connected. For answers: the other side asks again if one is lost."""
        if self.connected.is_set() and self._may_send(charger):
            self._outgoing.put_nowait((charger, *encode(charger, message), False))

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        if self.connected.is_set():
            self._outgoing.put_nowait((None, topic, payload, retain))

    def repeat(self, charger: str, key: str, message: Up | Down | None) -> None:
        """Keep sending `message`, until another takes its `key` or `None` marks it answered."""
        waiting = self._unanswered.setdefault(charger, {})
        if message is None:
            waiting.pop(key, None)
        elif key not in waiting or waiting[key].message != message:
            wait = waiting[key].wait if key in waiting else FIRST_WAIT_SECONDS
            waiting[key] = _Unanswered(message, time.monotonic() + FIRST_WAIT_SECONDS, wait)
            self.send(charger, message)
        if not waiting:
            del self._unanswered[charger]

    def forget(self, charger: str) -> None:
        self._unanswered.pop(charger, None)

    def repeat_now(self, charger: str) -> None:
        for item in self._unanswered.get(charger, {}).values():
            item.due = time.monotonic() + FIRST_WAIT_SECONDS
            item.wait = FIRST_WAIT_SECONDS
            self.send(charger, item.message)

    async def run(self) -> None:
        """Stay connected until cancelled."""
        wait = FIRST_WAIT_SECONDS
        while True:
            try:
                await self._converse()
            except* aiomqtt.MqttError as errors:
                if self.connected.is_set():
                    wait = FIRST_WAIT_SECONDS
                self.problem = _in_plain_words(str(errors.exceptions[0]))
                log.warning("broker unreachable", broker=repr(self._broker), cause=self.problem)
            finally:
                self.connected.clear()
            # The MQTT client can turn a cancellation into an error of its own while it closes.
            raise_if_cancelled()
            await asyncio.sleep(wait * random.uniform(0.5, 1))
            wait = min(2 * wait, LONGEST_RECONNECT_SECONDS)

    async def _converse(self) -> None:
        broker = self._broker
        will = aiomqtt.Will(*self._will, retain=True) if self._will else None
        async with new_client(broker, self._role, will) as client:
            client.pending_calls_threshold = _BATCH
            wanted = self._subscription
            for topics in [wanted] if isinstance(wanted, str) else wanted:
                if any(code == _REFUSED for code in await client.subscribe(topics)):
                    raise aiomqtt.MqttError(f"this login may not subscribe to {topics}")
            raise_if_cancelled()  # The client drops a cancellation that meets an answer.
            log.info("broker connected", broker=repr(broker))
            self._outgoing = asyncio.Queue()
            self.connected.set()
            for charger in self._unanswered:
                self.repeat_now(charger)
            self._on_connect()
            try:
                await self._exchange(client)
            except asyncio.CancelledError:
                # A broker sends the will only when we vanish, not when we say goodbye.
                if self._will:
                    await client.publish(*self._will, retain=True, timeout=1)
                raise

    async def _exchange(self, client: aiomqtt.Client) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._publish(client))
            tasks.create_task(self._repeat_when_due())
            async for message in client.messages:
                if not message.retain:
                    self._heard += 1
                    self._on_message(message.topic.value, message.payload)

    async def _publish(self, client: aiomqtt.Client) -> None:
        async def one(charger: str | None, topic: str, payload: bytes, retain: bool) -> None:
            # Asked again, as the process may have been frozen while this waited.
            if charger is None or self._may_send(charger):
                await client.publish(topic, payload, retain=retain)

        while True:
            batch = [await self._outgoing.get()]
            while len(batch) < _BATCH and not self._outgoing.empty():
                batch.append(self._outgoing.get_nowait())
            # As tasks, also because the client can swallow its caller's cancellation.
            for outcome in await asyncio.gather(*starmap(one, batch), return_exceptions=True):
                if outcome is not None:
                    raise outcome

    async def _repeat_when_due(self) -> None:
        while True:
            self._heard, was_sending = 0, not self._outgoing.empty()
            await asyncio.sleep(FIRST_WAIT_SECONDS / 2)
            # Repeats would delay first copies. And while those go out few answers are read, so
            # silence means something only after a whole wait of listening.
            if was_sending or not self._outgoing.empty():
                continue
            now = time.monotonic()
            # While messages pour in, the answer is likely to be among those not read yet.
            overdue = now - LONGEST_HOLD_BACK_SECONDS * (self._heard > _BATCH)
            for charger, waiting in self._unanswered.items():
                for item in waiting.values():
                    if item.due <= overdue and not self._has_unread(charger):
                        item.wait = min(2 * item.wait, LONGEST_REPEAT_SECONDS)
                        item.due = now + item.wait * random.uniform(0.75, 1)
                        self.send(charger, item.message)
