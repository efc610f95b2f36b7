"""What both sites are built on: the login, the defence against other sites, and rendering."""

import hashlib
import hmac
import re
import ssl
import time
from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Literal

from aiohttp import web
from aiohttp.typedefs import Handler
from markupsafe import Markup

from protocol.parsing import InputError
from service.address import Address
from service.language import Language, _, preferred, speaking
from service.private import password_in
from service.settings import Section
from service.web.https import link, server_context
from service.web.templates import environment

MAX_FAILURES, FAILURE_SECONDS = 10, 60
LARGEST_REQUEST = 16 * 1024

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'; "
    "form-action 'self'; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_ASSETS = {"style.css": "text/css", "live.js": "text/javascript"}


class WebSettings(Section, frozen=True, kw_only=True):
    listen: Address
    password_file: Path
    certificate: Path | None = None
    key: Path | None = None

    def __post_init__(self) -> None:
        if (self.certificate is None) != (self.key is None):
            raise ValueError("HTTPS needs both `certificate` and `key`")

    @property
    def url(self) -> str:
        return link(self.listen, secure=self.certificate is not None)

    def tls(self) -> ssl.SSLContext | None:
        return server_context(self.certificate, self.key) if self.certificate and self.key else None


@dataclass
class Site:
    package: str
    """Holds the templates."""
    password_file: Path | None
    """None only in the demo, which then answers to loopback names alone."""
    login_seconds: int
    base: str = ""
    """The path under which it is served."""
    banner: Callable[[web.Request], Markup] = lambda request: Markup()
    public: Collection[str] = ()
    language: Language | Literal["browser"] = "en"
    _failures: deque[float] = field(default_factory=lambda: deque(maxlen=MAX_FAILURES))

    def application(self) -> web.Application:
        if self.password_file:
            password_in(self.password_file)

        @web.middleware
        async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
            try:
                self._admit(request)
                response = await handler(request)
            except InputError as error:
                response = self._error(request, 400, str(error))
            except web.HTTPError as error:
                response = self._error(request, error.status, error.text or error.reason)
            if not response.prepared:
                response.headers.update(_HEADERS)
            return response

        @web.middleware
        async def speak(request: web.Request, handler: Handler) -> web.StreamResponse:
            asked = preferred(request.headers.get("Accept-Language", ""))
            with speaking(asked if self.language == "browser" else self.language):
                return await handler(request)

        app = web.Application(middlewares=[speak, guard], client_max_size=LARGEST_REQUEST)
        app.router.add_get("/assets/{name}", _asset)
        app.router.add_get("/login", self._login_page)
        app.router.add_post("/login", self._log_in)
        app.router.add_post("/logout", self._log_out)
        return app

    def page(
        self, request: web.Request, template: str, status: int = 200, /, **values: object
    ) -> web.Response:
        text = (
            environment(self.package)
            .get_template(template)
            .render(
                base=self.base,
                path=request.path.removeprefix(self.base),
                banner=self.banner(request),
                has_login=self.password_file is not None,
                **values,
            )
        )
        return web.Response(text=text, status=status, content_type="text/html")

    def go_to(self, path: str) -> web.Response:
        return web.Response(status=303, headers={"Location": self.base + path})

    def _admit(self, request: web.Request) -> None:
        path = request.path.removeprefix(self.base)
        if request.method not in ("GET", "HEAD") and _from_another_site(request):
            raise web.HTTPForbidden(
                text=_("This request came from another site, so it was ignored.")
            )
        if self.password_file is None:
            # A hostile name can be made to point at loopback, and would then count as our site.
            if request.url.host not in ("127.0.0.1", "localhost", "::1"):
                raise web.HTTPForbidden(text="The demo answers only to 127.0.0.1 and localhost.")
        elif path in ("/login", *self.public) or path.startswith("/assets/"):
            return
        elif (given := request.headers.get("Authorization")) is not None:
            self._check_password(given.removeprefix("Bearer "))
        elif not self._logged_in(request):
            if path.startswith("/api/"):
                raise web.HTTPUnauthorized(text="Send the header Authorization: Bearer PASSWORD.")
            raise web.HTTPSeeOther(f"{self.base}/login")

    def _check_password(self, given: str) -> None:
        failures = self._failures
        if len(failures) == MAX_FAILURES and time.monotonic() < failures[0] + FAILURE_SECONDS:
            raise web.HTTPTooManyRequests(text=_("Too many wrong tries. Wait a minute."))
        password = self._password()
        # A made code is the same with or without its dashes and capitals.
        made = re.fullmatch(r"([A-Z2-9]{4}-){2}[A-Z2-9]{4}", password)
        pair = [re.sub(r"[\s-]", "", each).upper() if made else each for each in (given, password)]
        if not hmac.compare_digest(*(each.encode(errors="replace") for each in pair)):
            failures.append(time.monotonic())
            raise web.HTTPUnauthorized(text=_("That is not right. Try again."))

    def _logged_in(self, request: web.Request) -> bool:
        cookie = request.cookies.get(self._cookie(request), "")
        until = cookie.partition(".")[0]
        if not (cookie.isascii() and re.fullmatch(r"\d{1,12}", until)):
            return False
        return int(until) > time.time() and hmac.compare_digest(cookie, self._ticket(int(until)))

    def _ticket(self, until: int) -> str:
        """Signed with the password, so that a new password logs everyone out."""
        signature = hmac.new(self._password().encode(), f"{until}".encode(), hashlib.sha256)
        return f"{until}.{signature.hexdigest()}"

    def _password(self) -> str:
        return password_in(self.password_file) if self.password_file else ""

    def _cookie(self, request: web.Request) -> str:
        """Browsers share cookies between ports, and one Pi may run an agent for each wallbox."""
        return f"{self.package.replace('.', '-')}-{request.url.port}"

    async def _login_page(self, request: web.Request) -> web.Response:
        return self.page(request, "login.html", problem=None)

    async def _log_in(self, request: web.Request) -> web.Response:
        try:
            self._check_password(str((await request.post()).get("password", "")))
        except web.HTTPClientError as error:
            return self.page(request, "login.html", error.status, problem=error.text)
        response, seconds = self.go_to("/"), self.login_seconds
        ticket = self._ticket(int(time.time()) + seconds)
        secure = request.secure or request.headers.get("X-Forwarded-Proto") == "https"
        response.set_cookie(
            self._cookie(request),
            ticket,
            max_age=seconds,
            httponly=True,
            samesite="Lax",
            secure=secure,
        )
        return response

    async def _log_out(self, request: web.Request) -> web.Response:
        response = self.go_to("/login")
        response.del_cookie(self._cookie(request))
        return response

    def _error(self, request: web.Request, status: int, text: str) -> web.Response:
        if request.path.removeprefix(self.base).startswith("/api/"):
            return web.json_response({"error": text}, status=status)
        return self.page(
            request,
            "error.html",
            status,
            problem=_("There is no such page.") if text.startswith("404") else text,
        )


def _from_another_site(request: web.Request) -> bool:
    """Browsers say where a request comes from, and pages cannot make them lie."""
    if site := request.headers.get("Sec-Fetch-Site"):
        return site not in ("same-origin", "none")
    origin = request.headers.get("Origin")
    return origin is not None and origin.partition("://")[2] != request.host


async def _asset(request: web.Request) -> web.Response:
    if (name := request.match_info["name"]) not in _ASSETS:
        raise web.HTTPNotFound
    text = files("service.web").joinpath("shared", name).read_text()
    return web.Response(text=text, content_type=_ASSETS[name])


def csv_download(text: str, name: str) -> web.Response:
    headers = {"Content-Disposition": f'attachment; filename="{name}"'}
    # The byte-order mark is how Excel knows that it is UTF-8.
    return web.Response(
        body=text.encode("utf-8-sig"), content_type="text/csv", charset="utf-8", headers=headers
    )
