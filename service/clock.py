"""The one clock. It is passed in, so that real daemons can live a day in a minute."""

import asyncio
import contextlib
import time
from pathlib import Path

import msgspec

from protocol.parsing import InputError


class Clock:
    """Real time, in Unix seconds."""

    # Waits are cut into short pieces, because the time of day can be set while they last.
    _longest_nap = 5.0

    def now(self) -> float:
        return time.time()

    def uptime(self) -> float:
        """Seconds from any start. Setting the time does not move it."""
        return time.monotonic()

    def synchronised(self) -> bool:
        """Whether systemd's NTP client has set the time since the machine started."""
        return Path("/run/systemd/timesync/synchronized").exists()

    async def wait(self, until: float, wake: asyncio.Event) -> None:
        """Return at `until`, or as soon as `wake` is set."""
        longest = until - self.now()
        # If more is left than at the start, the clock was set back, and `until` means nothing now.
        while not wake.is_set() and 0 < (remaining := until - self.now()) <= longest:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(min(remaining, self._longest_nap)):
                    await wake.wait()


class Timeline(msgspec.Struct, frozen=True):
    """At the real moment `since` the clock read `time`, and it runs at `speed`. Zero stops it."""

    time: float
    since: float = 0
    speed: float = 0


class SharedClock(Clock):
    """Simulated time that several processes read from one small JSON file."""

    _longest_nap = 0.005

    def __init__(self, file: Path) -> None:
        self._file = file

    def now(self) -> float:
        line = msgspec.json.decode(self._file.read_bytes(), type=Timeline)
        return line.time + (time.time() - line.since) * line.speed

    def uptime(self) -> float:
        return self.now()

    def synchronised(self) -> bool:
        return True

    def set(self, moment: float, speed: float = 0) -> None:
        draft = self._file.with_suffix(".draft")
        draft.write_bytes(msgspec.json.encode(Timeline(moment, time.time(), speed)))
        draft.replace(self._file)


def open_clock(file: Path | None) -> Clock:
    clock = Clock() if file is None else SharedClock(file)
    try:
        clock.now()
    except (OSError, msgspec.DecodeError) as error:
        raise InputError(f"clock_file: {file} cannot be used: {error}") from None
    return clock
