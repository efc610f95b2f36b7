"""One day in the street, watched or headless."""

import asyncio
import time
from pathlib import Path

from rich.console import Console
from rich.live import Live

from simulation.demo.cast import Cast
from simulation.demo.results import Results, gather
from simulation.demo.screen import headline, results_view, street_view
from simulation.demo.street import Street, open_street

WATCHED_SECONDS = 50
FRAME_SECONDS = 0.1


async def live_a_day(cast: Cast, folder: Path, screen: Console | None, watched: bool) -> Results:
    """A watched day is slowed to about a minute. The results go to `screen`, if there is one."""
    async with open_street(cast, folder) as street:
        if screen and watched:
            await _watch(street, screen)
        while street.clock.now() < street.closes:
            await street.step()
    results = gather(street)
    if screen:
        screen.print(results_view(street, results))
    return results


async def _watch(street: Street, screen: Console) -> None:
    opens, started, drawn, hour = street.clock.now(), time.monotonic(), 0.0, 0
    with Live(street_view(street), console=screen, auto_refresh=False) as live:
        while (now := street.clock.now()) < street.closes:
            due = started + WATCHED_SECONDS * (now - opens) / (street.closes - opens)
            await asyncio.sleep(max(0, due - time.monotonic()))
            await street.step()
            if not screen.is_terminal and now // 3600 > hour:
                hour = int(now // 3600)
                screen.print(headline(street))
            elif screen.is_terminal and time.monotonic() > drawn + FRAME_SECONDS:
                drawn = time.monotonic()
                live.update(street_view(street), refresh=True)
        live.update(street_view(street))
