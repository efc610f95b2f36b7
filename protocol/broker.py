"""Where a broker is, and a client for it."""

import ipaddress
import secrets
import socket
import ssl
from pathlib import Path
from typing import Annotated, Self

import aiomqtt
from msgspec import Meta, Struct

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


class _Client(aiomqtt.Client):
    """aiomqtt leaves its socket open when it gives up connecting, and then keeps that alive."""

    _dialling = _given_up = False

    async def __aenter__(self) -> Self:
        self._dialling, self._given_up = True, False
        try:
            return await super().__aenter__()
        except BaseException:
            self._given_up = True
            self._loop.call_soon(self._hang_up_if_unwanted)
            raise

    def _client_connect(self) -> None:
        """This runs in a thread, which a cancellation does not stop."""
        try:
            super()._client_connect()
        finally:
            self._dialling = False
            self._loop.call_soon_threadsafe(self._hang_up_if_unwanted)

    def _hang_up_if_unwanted(self) -> None:
        if self._given_up and not self._dialling:
            # Behind the callbacks by which the thread has asked the loop to watch the socket.
            self._loop.call_soon(self._client._sock_close)


def new_client(broker: Broker, role: str, will: aiomqtt.Will | None = None) -> aiomqtt.Client:
    try:
        tls = broker.tls_context() if broker.uses_tls else None
    except ValueError as error:
        raise aiomqtt.MqttError(str(error)) from None
    return _Client(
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


def in_plain_words(error: str) -> str:
    return next((f"{words} ({sign})" for sign, words in _CAUSES.items() if sign in error), error)
