"""The street's first day, watched or headless, and the days that follow for visitors."""

import asyncio
import contextlib
import time
from pathlib import Path

from rich.console import Console
from rich.live import Live

from service.web.serving import serving
from simulation.demo.cast import Cast
from simulation.demo.results import Results, gather
from simulation.demo.screen import headline, results_view, street_view
from simulation.demo.street import Street, open_street
from simulation.demo.visitors import SPEEDS, Pace, demo_site

FRAME_SECONDS = 0.1


async def headless_day(cast: Cast, folder: Path, screen: Console | None) -> Results:
    """As fast as it will go. The results go to `screen`, if there is one."""
    async with open_street(cast, folder) as street:
        await street.run_for(street.closes - street.clock.now())
    results = gather(street)
    if screen:
        screen.print(results_view(street, results))
    return results


async def watched_days(cast: Cast, folder: Path, screen: Console, port: int) -> None:
    """Until it is cancelled."""
    pace = Pace()
    async with (
        open_street(cast, folder) as street,
        serving(demo_site(street, pace), "127.0.0.1", port) as port,
    ):
        invitation = f"The operator's page and every home's are at http://127.0.0.1:{port}/"
        screen.print(f"{invitation}\n")
        await _watch(street, pace, screen)
        screen.print(results_view(street, gather(street)))
        screen.print(f"\n{invitation}\nThe street lives on, more slowly. Ctrl-C stops it.")
        pace.speed = "slow" if pace.speed == "fast" else pace.speed
        while True:
            await _paced_step(street, pace)


async def _watch(street: Street, pace: Pace, screen: Console) -> None:
    drawn, hour = 0.0, 0
    with Live(street_view(street), console=screen, auto_refresh=False) as live:
        while (now := street.clock.now()) < street.closes:
            await _paced_step(street, pace)
            if not screen.is_terminal and now // 3600 > hour:
                hour = int(now // 3600)
                screen.print(headline(street))
            elif screen.is_terminal and time.monotonic() > drawn + FRAME_SECONDS:
                drawn = time.monotonic()
                live.update(street_view(street), refresh=True)
        live.update(street_view(street))


async def _paced_step(street: Street, pace: Pace) -> None:
    started, before, speed = time.monotonic(), street.clock.now(), SPEEDS[pace.speed]
    pace.changed.clear()
    if speed:
        await street.step()
    rest = started + (street.clock.now() - before) / speed - time.monotonic() if speed else None
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(rest and min(rest, 2)):
            await pace.changed.wait()
