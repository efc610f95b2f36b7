"""The WebSocket server that a wallbox connects to, at `ws://host:port/.../<identity>`."""

import base64
import contextlib
import hmac
import ssl
from collections.abc import AsyncIterator, Callable

from aiohttp import web

from hw.ocpp.charger import OcppCharger
from hw.ocpp.dialect import HEARTBEAT_SECONDS
from hw.ocpp.rpc import LARGEST_FRAME, Peer
from hw.ocpp.v16 import Version16
from hw.ocpp.v201 import Version201
from hw.settings import DeviceSettings
from protocol.parsing import InputError
from service.tasks import running
from service.web.serving import serving

SILENCE_SECONDS = 3 * HEARTBEAT_SECONDS + 10.0


class _Door:
    def __init__(self, settings: DeviceSettings, charger: OcppCharger) -> None:
        self._settings, self._charger = settings, charger
        # In order of preference: boxes that offer both are better tested on 1.6.
        self._dialects = {
            "ocpp1.6": Version16(charger.station),
            "ocpp2.0.1": Version201(charger.station),
        }
        self._inside: tuple[str, web.WebSocketResponse] | None = None

    async def admit(self, request: web.Request) -> web.StreamResponse:
        identity = request.path.rstrip("/").rpartition("/")[2]
        if not self._knows_password(request, identity):
            self._note_refusal(identity, "gave a wrong password, or not its name as the user")
            raise web.HTTPUnauthorized(headers={"WWW-Authenticate": 'Basic realm="OCPP"'})
        expected = self._settings.identity or (self._inside[0] if self._inside else identity)
        # Any web page can open a WebSocket to the home network, and must not pose as the wallbox.
        browser = "Origin" in request.headers and "Mozilla" in request.headers.get("User-Agent", "")
        if identity != expected or browser:
            self._note_refusal(identity, "is not the wallbox that `identity` names")
            raise web.HTTPNotFound(text="This agent serves another wallbox.")
        header = ",".join(request.headers.getall("Sec-WebSocket-Protocol", []))
        offered = [name.strip() for name in header.split(",") if name.strip()]
        version = next((name for name in self._dialects if name in offered or not offered), None)
        if version is None:
            self._note_refusal(identity, "speaks neither OCPP 1.6J nor 2.0.1")
            raise web.HTTPBadRequest(text=f"This agent speaks {' and '.join(self._dialects)}.")

        socket = web.WebSocketResponse(
            protocols=[version],
            autoping=False,
            compress=False,
            max_msg_size=LARGEST_FRAME,
            timeout=1,
        )
        await socket.prepare(request)
        # A box that reconnects may have left its old connection half open.
        previous, self._inside = self._inside, (identity, socket)
        self._charger.station.reconnected()
        peer = Peer(socket, self._dialects[version].handle)
        try:
            async with running(self._charger.attend(peer, self._dialects[version])):
                if previous:
                    await previous[1].close()
                await peer.run(SILENCE_SECONDS)
        finally:
            if self._inside == (identity, socket):
                self._inside = None
        return socket

    def _note_refusal(self, identity: str, cause: str) -> None:
        if self._inside is None:
            self._charger.turned_away = f"{identity[:48]!r} {cause}"

    def _knows_password(self, request: web.Request, identity: str) -> bool:
        if (password := self._settings.password) is None:
            return True
        secrets = [password.encode()]
        with contextlib.suppress(ValueError):
            secrets.append(bytes.fromhex(password))  # 1.6 boxes may send their hex key as bytes.
        given = request.headers.get("Authorization", "").encode(errors="replace")
        valid = (b"Basic " + base64.b64encode(identity.encode() + b":" + each) for each in secrets)
        return any(hmac.compare_digest(given, each) for each in valid)


@contextlib.asynccontextmanager
async def serve_ocpp(
    settings: DeviceSettings, now: Callable[[], float]
) -> AsyncIterator[OcppCharger]:
    assert settings.listen is not None
    charger, app, tls = OcppCharger(settings, now), web.Application(), None
    app.router.add_get("/{path:.*}", _Door(settings, charger).admit)
    if settings.certificate:
        tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        try:
            tls.load_cert_chain(settings.certificate, settings.key)
        except OSError as error:
            raise InputError(f"certificate and key cannot be used: {error}") from None
    async with serving(app, *settings.listen, tls) as charger.port:
        yield charger
