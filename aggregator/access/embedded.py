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
        adapters = BoundedReader(reader), StreamWriterAdapter(writer)
        # amqtt writes on to a client that it has refused, and that has hung up.
        with contextlib.suppress(ConnectionError, ssl.SSLError):
            await self.external_connected(*adapters, listener_name)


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
