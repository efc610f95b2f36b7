"""`fairplug-sim clock`: set the time that simulated processes share, or run it fast."""

import time
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from protocol.parsing import InputError
from service.clock import SharedClock, open_clock
from service.local_time import iso_utc

TICK_SECONDS = 0.01
"""Of real time. Each tick is the same step, so a busy machine slows the clock with the daemons."""
_EXAMPLE = "2025-01-30T22:00+01:00"


def clock(
    file: Annotated[Path, typer.Argument(help="The `clock_file` of the settings.")],
    to: Annotated[str, typer.Argument(help=f"A time with its offset, such as {_EXAMPLE}.")],
    speed: Annotated[
        int | None, typer.Option(min=2, max=10_000, help="Run there, this many times as fast.")
    ] = None,
) -> None:
    """Set a shared clock, or run it fast up to a time. It then goes on at the real pace."""
    moment, shared = _moment(to), SharedClock(file)
    if speed or file.exists():
        open_clock(file)  # Refuses a file that is something else, which would be overwritten.
    try:
        if speed:
            _run(shared, moment, speed)
        else:
            shared.set(moment, speed=1)
    except OSError as error:
        raise InputError(f"{file} cannot be written: {error.strerror}") from None
    print(f"It is {to}.")


def _moment(text: str) -> float:
    try:
        parsed = datetime.fromisoformat(text)
    except ValueError:
        parsed = None
    if parsed is None or parsed.tzinfo is None or not 1971 <= parsed.year < 2100:
        raise InputError(f"expected a time from 1971 to 2099 with its offset, such as {_EXAMPLE}")
    return parsed.timestamp()


def _run(shared: SharedClock, until: float, speed: int) -> None:
    start, screen = shared.now(), Console(stderr=True)
    if until < start:
        raise InputError(f"it is {iso_utc(int(start))} already: leave out --speed to go back")
    with Progress(console=screen, transient=True, disable=not screen.is_terminal) as progress:
        task = progress.add_task("Time", total=until - start)
        while (now := shared.now()) < until:
            shared.set(min(until, now + (speed - 1) * TICK_SECONDS), speed=1)
            progress.update(task, completed=now - start)
            time.sleep(TICK_SECONDS)
