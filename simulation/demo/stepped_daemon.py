"""A real daemon in a process of its own, whose clock moves only when the demo moves it.

Each line on standard input asks for a `Rest`, which it gives once the daemon has nothing to do.
"""

import asyncio
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from service.clock import SharedClock
from service.logs import LogSettings, configure_logging
from service.settings import load_settings
from service.tasks import running
from simulation.demo.post import Post
from simulation.stepped_clock import SteppedClock

if TYPE_CHECKING:
    from aggregator.daemon import AggregatorDaemon
    from charger_agent.daemon import AgentDaemon

LOOK_SECONDS = 0.001


class Rest(msgspec.Struct):
    next_alarm: float | None
    connected: bool
    post: Post
    """Since it was last asked."""


class StreetClock(SteppedClock):
    """Leases run on the street's time too."""

    def uptime(self) -> float:
        return self.now()

    def synchronised(self) -> bool:
        return True


class _FileClock(StreetClock):
    """All processes see a step at once, so that no message arrives before it was sent."""

    def __init__(self, file: Path) -> None:
        self._shared = SharedClock(file)
        super().__init__(self.now())

    def now(self) -> float:
        return self._shared.now()


def _open(role: str, file: Path, clock: StreetClock) -> "AggregatorDaemon | AgentDaemon":
    """An agent starts sooner without the server's libraries."""
    if role == "aggregator":
        from aggregator.daemon import AggregatorDaemon
        from aggregator.settings import AggregatorSettings

        return AggregatorDaemon(load_settings(file, AggregatorSettings), clock)
    from charger_agent.daemon import AgentDaemon
    from charger_agent.settings import AgentSettings

    return AgentDaemon(load_settings(file, AgentSettings), clock)


async def main(role: str, file: Path) -> None:
    clock, post, questions = (
        _FileClock(file.with_name("clock.json")),
        Post(),
        asyncio.StreamReader(),
    )
    await asyncio.get_running_loop().connect_read_pipe(
        lambda: asyncio.StreamReaderProtocol(questions), sys.stdin
    )
    daemon = _open(role, file, clock)
    loops = 2 if role == "aggregator" else 1  # Its second is the price feed.
    async with running(daemon.run()) as task:

        async def rest() -> None:
            while clock.asleep < loops:
                if task.done():
                    raise task.exception() or RuntimeError("the daemon stopped")
                await asyncio.sleep(LOOK_SECONDS)

        await rest()
        assert daemon.link is not None
        post.watch(daemon.link)
        async for _ in questions:
            clock.move_to(clock.now())
            await rest()
            alarm = None if clock.next_alarm == math.inf else clock.next_alarm
            answer = Rest(alarm, daemon.link.connected.is_set(), post)
            print(msgspec.json.encode(answer).decode(), flush=True)
            post.clear()


if __name__ == "__main__":
    configure_logging(LogSettings())
    asyncio.run(main(sys.argv[1], Path(sys.argv[2])))
