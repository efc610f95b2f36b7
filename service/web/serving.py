"""Running an aiohttp application for the length of a block."""

import contextlib
import os
import ssl
from collections.abc import AsyncIterator

from aiohttp import web

from protocol.parsing import InputError


@contextlib.asynccontextmanager
async def serving(
    app: web.Application, host: str, port: int, tls: ssl.SSLContext | None = None
) -> AsyncIterator[int]:
    """Yields the port, which the system chooses if `port` is 0."""
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=0.1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port, ssl_context=tls).start()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error
            raise InputError(f"cannot listen on {host}:{port}: {cause}") from None
        yield runner.addresses[0][1]
    finally:
        await runner.cleanup()
