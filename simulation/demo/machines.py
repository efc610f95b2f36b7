"""The street's processes and Modbus cables: starting, killing, and waiting until all is quiet."""

import asyncio
import contextlib
import math
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path
from subprocess import PIPE

import msgspec

from hw.sim.modbus_server import serve_tcp
from protocol.wire import charger_of
from simulation.demo.post import Post
from simulation.demo.stepped_daemon import LOOK_SECONDS, Rest
from simulation.demo.street import STALL_SECONDS, Home

LOST_SECONDS = 3
"""Real time after which a message that has not arrived is taken to be lost."""


@dataclass
class Machines:
    folder: Path
    commands: dict[str, list[str]] = field(default_factory=dict)
    _running: dict[str, asyncio.subprocess.Process] = field(default_factory=dict)
    _cables: dict[str, contextlib.AsyncExitStack] = field(default_factory=dict)

    async def start(self, name: str) -> None:
        if name not in self._running:
            with (self.folder / f"{name}.log").open("a") as log:
                arguments = (sys.executable, "-m", *self.commands[name])
                self._running[name] = await asyncio.create_subprocess_exec(
                    *arguments, stdin=PIPE, stdout=PIPE, stderr=log, limit=2**24
                )

    async def settle(self) -> float:
        """Until every daemon rests and every message has arrived. Return the next alarm."""
        post, patience = Post(), math.inf
        daemons = [name for name in self._running if name != "broker"]
        async with asyncio.timeout(STALL_SECONDS):
            while True:
                rests = await asyncio.gather(*map(self._rest, daemons))
                for each in rests:
                    post.sent |= each.post.sent
                    post.heard |= each.post.heard
                if "broker" not in self._running:
                    break
                if not all(each.connected for each in rests):
                    post.clear()
                    await asyncio.sleep(50 * LOOK_SECONDS)
                    continue
                awaited = {_receiver(topic) for topic, _ in post.sent - post.heard}
                if awaited.isdisjoint(daemons) or time.monotonic() > patience:
                    break
                patience = min(patience, time.monotonic() + LOST_SECONDS)
                await asyncio.sleep(LOOK_SECONDS)
        return min((each.next_alarm or math.inf for each in rests), default=math.inf)

    async def _rest(self, name: str) -> Rest:
        process = self._running[name]
        assert process.stdin is not None
        assert process.stdout is not None
        process.stdin.write(b"\n")
        if line := await process.stdout.readline():
            return msgspec.json.decode(line, type=Rest)
        last_words = (self.folder / f"{name}.log").read_text()[-2000:]
        raise RuntimeError(f"{name} stopped of its own accord:\n{last_words}")

    async def kill(self, name: str) -> None:
        if process := self._running.pop(name, None):
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.wait()

    async def connect(self, home: Home, port: int = 0) -> int:
        await self.cut(home.resident.name)
        self._cables[home.resident.name] = cable = contextlib.AsyncExitStack()
        return await cable.enter_async_context(serve_tcp(home.devices(), port=port))

    async def cut(self, name: str) -> None:
        if cable := self._cables.pop(name, None):
            await cable.aclose()

    async def stop(self) -> None:
        for name in list(self._running):
            await self.kill(name)
        for name in list(self._cables):
            await self.cut(name)


def _receiver(topic: str) -> str:
    return "aggregator" if "/up/" in topic else charger_of(topic)
