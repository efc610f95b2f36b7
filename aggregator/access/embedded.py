"""The embedded MQTT broker, for the demo and for one-box installs.

Each enrolled charger is confined to its own topics. The aggregator comes in by a second listener,
on loopback, with a password that lasts as long as the process.
"""

import asyncio
import contextlib
import hmac
import secrets
import ssl
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field
from typing import Any

import structlog
from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker as AmqttBroker
from amqtt.contexts import Action
from amqtt.errors import BrokerError
from amqtt.plugins.base import BaseAuthPlugin, BaseTopicPlugin

from aggregator.access.allowance import Allowance
from aggregator.ledger.chargers import EnrolledCharger
from aggregator.settings import EmbeddedBroker
from protocol.link import Broker
from protocol.parsing import InputError
from protocol.wire import AGGREGATOR_LOGIN, LARGEST_PAYLOAD, ROOT
from service.address import free_port
from service.terminal import printable

LARGEST_PACKET = LARGEST_PAYLOAD + 1024
"""With room for a topic, as in deploy/server/mosquitto.conf."""

LOGIN_SECONDS = 30
KEEP_ALIVE_FACTOR = 1.5
"""MQTT 3.1.1 ends a connection that is silent for this many of its keep-alive periods."""

log = structlog.get_logger()


@dataclass
class Logins:
    find: Callable[[str], EnrolledCharger | None]
    own_password: str = field(default_factory=secrets.token_urlsafe)
    complaints: Allowance = field(default_factory=Allowance)

    def __deepcopy__(self, _: object) -> "Logins":
        return self  # The broker copies its settings, and this one must stay live.

    def valid(self, session: Any) -> bool:
        name, password = session.username or "", session.password or ""
        if name == AGGREGATOR_LOGIN:
            return hmac.compare_digest(
                password.encode(errors="replace"), self.own_password.encode()
            )
        return (charger := self.find(name)) is not None and charger.knows(password)


class Door(BaseAuthPlugin):  # type: ignore[misc]
    @dataclass
    class Config:
        logins: Any = None

    async def authenticate(self, *, session: Any) -> bool:
        # amqtt publishes a will without asking the topic rules, and hands a kept session to anyone.
        logins = self.config.logins
        admitted = bool(session.clean_session and not session.will_flag and logins.valid(session))
        if not admitted and logins.complaints.spend(0, 2**20):
            log.warning("login refused", name=printable((session.username or "")[:64]))
        return admitted


class Topics(BaseTopicPlugin):  # type: ignore[misc]
    Config = Door.Config

    async def topic_filtering(
        self, *, session: Any = None, topic: str | None = None, action: Any = None
    ) -> bool:
        """Asked for every message too, so a revocation acts on connections that are open."""
        if not self.config.logins.valid(session):
            return False
        direction = "up" if action == Action.PUBLISH else "down"
        own = (topic or "").startswith(f"{ROOT}/{session.username}/{direction}/")
        return own or session.username == AGGREGATOR_LOGIN


class BoundedReader(StreamReaderAdapter):  # type: ignore[misc]
    """amqtt reads as much as a packet claims to hold. A larger claim ends the stream instead."""

    _overrun = False

    async def read(self, n: int = -1) -> bytes:
        if n > LARGEST_PACKET:
            log.warning("connection closed: packet too large", size=n, limit=LARGEST_PACKET)
            self._overrun = True
        if self._overrun:
            raise asyncio.IncompleteReadError(b"", n)
        return bytes(await super().read(n))


class TimedReader(BoundedReader):
    """Drops a connection that falls silent. amqtt notices the silence, and does nothing."""

    def __init__(self, reader: asyncio.StreamReader, drop: Callable[[], None]) -> None:
        super().__init__(reader)
        self._drop, self._loop = drop, asyncio.get_running_loop()
        self._heard_at = self._loop.time()
        self._timer = self._loop.call_later(LOGIN_SECONDS, drop)

    def allow_silence(self, seconds: float) -> None:
        """Zero is for ever."""
        self._timer.cancel()
        if not seconds:
            return
        if (left := self._heard_at + seconds - self._loop.time()) > 0:
            self._timer = self._loop.call_later(left, self.allow_silence, seconds)
        else:
            self._drop()

    async def read(self, n: int = -1) -> bytes:
        data = await super().read(n)
        self._heard_at = self._loop.time()
        return data


class Subscriptions(dict[str, list[object]]):
    """amqtt awaits while it walks these, and loses the message if anyone subscribes meanwhile."""

    def items(self) -> Any:
        return [(topics, list(sessions)) for topics, sessions in super().items()]


class GuardedBroker(AmqttBroker):  # type: ignore[misc]
    def __init__(self, config: dict[str, object]) -> None:
        super().__init__(config)
        self._subscriptions = Subscriptions()

    async def retain_message(self, *_: object) -> None:
        """Keep none: amqtt hands them to whoever connects, without asking the topic rules."""

    async def stream_connected(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, listener_name: str
    ) -> None:
        timed = TimedReader(reader, writer.transport.abort)
        try:
            # amqtt writes on to a client that it has refused, and that has hung up.
            with contextlib.suppress(ConnectionError, ssl.SSLError, asyncio.IncompleteReadError):
                await self.external_connected(timed, StreamWriterAdapter(writer), listener_name)
        finally:
            timed.allow_silence(0)
            writer.close()

    async def _handle_client_session(
        self, reader: TimedReader, writer: Any, session: Any, handler: Any, *rest: Any
    ) -> None:
        """amqtt forgets only a session that it saw disconnect, which a refused one never does."""
        reader.allow_silence(KEEP_ALIVE_FACTOR * session.keep_alive)
        try:
            await super()._handle_client_session(reader, writer, session, handler, *rest)
        finally:
            if self._sessions.get(session.client_id, (None, None))[1] is handler:
                await self._cleanup_session(session.client_id)


@contextlib.asynccontextmanager
async def embedded_broker(
    settings: EmbeddedBroker, find: Callable[[str], EnrolledCharger | None]
) -> AsyncIterator[Broker]:
    """Run the broker, and yield how this process reaches it."""
    host, logins, own_port = settings.host, Logins(find), free_port()
    address = f"[{host}]:{settings.port}" if ":" in host else f"{host}:{settings.port}"
    public: dict[str, object] = {"type": "tcp", "bind": address}
    if settings.certificate:
        public |= {"ssl": True, "certfile": str(settings.certificate), "keyfile": str(settings.key)}
    listeners = {"default": {"type": "tcp", "bind": f"127.0.0.1:{own_port}"}, "public": public}
    plugins = {f"{__name__}.{each.__name__}": {"logins": logins} for each in (Door, Topics)}
    try:
        broker = GuardedBroker({"listeners": listeners, "plugins": plugins})
        await broker.start()
    except (BrokerError, OSError) as error:
        raise InputError(
            f"embedded_broker: cannot listen on {address}: {error.__cause__ or error}"
        ) from None
    log.info("listening for chargers", address=address, tls=bool(settings.certificate))
    try:
        yield Broker(
            host="127.0.0.1", port=own_port, username=AGGREGATOR_LOGIN, password=logins.own_password
        )
    finally:
        await broker.shutdown()
