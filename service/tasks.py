"""Running a daemon: loops that restart when they crash, and a clean stop on a signal."""

import asyncio
import contextlib
import signal
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine

import structlog

from protocol.backoff import backoff
from protocol.cancellation import raise_if_cancelled

FIRST_PAUSE_SECONDS = 0.5
LONGEST_PAUSE_SECONDS = 60.0

log = structlog.get_logger()


async def supervise(name: str, loop: Callable[[], Awaitable[None]]) -> None:
    """Run `loop` until cancelled, pausing longer after each crash in a row."""
    crashes = 0
    while True:
        started = time.monotonic()
        try:
            await loop()
        except Exception:
            log.exception("task crashed and will restart", task=name)
        raise_if_cancelled()
        if time.monotonic() - started > LONGEST_PAUSE_SECONDS:
            crashes = 0
        await asyncio.sleep(backoff(FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS, crashes))
        crashes += 1


@contextlib.asynccontextmanager
async def running(work: Coroutine[None, None, None]) -> AsyncIterator[asyncio.Task[None]]:
    """Run `work` beside the block, and stop it when the block ends."""
    task = asyncio.create_task(work)
    try:
        yield task
    finally:
        task.cancel()
        await asyncio.wait([task])
        if not task.cancelled():
            task.result()


def run_until_signalled(daemon: Coroutine[None, None, None]) -> None:
    async def main() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        async with running(daemon) as task:
            task.add_done_callback(lambda _: stop.set())
            await stop.wait()
        log.info("stopped")

    asyncio.run(main())
