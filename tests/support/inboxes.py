"""Servers on loopback that keep what they are sent."""

import asyncio
import base64
import contextlib
import email
import email.policy

from aiohttp import web

from service.web.serving import serving


@contextlib.asynccontextmanager
async def http_inbox(port=0, status=200, tls=None):
    """Yields its URL, and a list of each request's headers and body."""
    got = []

    async def take(request):
        got.append((request.headers, await request.read()))
        return web.Response(status=status)

    app = web.Application()
    app.router.add_post("/car", take)
    async with serving(app, "127.0.0.1", port, tls) as port:
        yield f"http{'s' if tls else ''}://127.0.0.1:{port}/car", got


@contextlib.asynccontextmanager
async def mail_inbox(tls, login, implicit=False):
    """It takes mail only after TLS and `login`. Yields its port and a list of the messages."""
    got, secret = [], base64.b64encode("\0{}\0{}".format(*login).encode())

    async def talk(reader, writer):
        secure, known = implicit, False
        writer.write(b"220 ready\r\n")
        with contextlib.closing(writer), contextlib.suppress(OSError):
            while line := await reader.readline():
                match line[:4].upper():
                    case b"EHLO":
                        offer = b"AUTH PLAIN" if secure else b"STARTTLS"
                        writer.write(b"250-hello\r\n250 %s\r\n" % offer)
                    case b"STAR":
                        writer.write(b"220 go on\r\n")
                        await writer.start_tls(tls)
                        secure = True
                    case b"AUTH":
                        known = secure and line.split()[-1] == secret
                        writer.write(b"235 welcome\r\n" if known else b"535 no\r\n")
                    case b"DATA":
                        writer.write(b"354 go on\r\n")
                        data = (await reader.readuntil(b"\r\n.\r\n"))[:-3]
                        got.append(email.message_from_bytes(data, policy=email.policy.default))
                        writer.write(b"250 taken\r\n")
                    case _:
                        writer.write(b"250 ok\r\n" if known else b"530 log in\r\n")

    async with await asyncio.start_server(
        talk, "127.0.0.1", 0, ssl=tls if implicit else None
    ) as server:
        yield server.sockets[0].getsockname()[1], got
