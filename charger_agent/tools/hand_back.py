"""`fairplug-agent hand-back`: leave an OCPP wallbox with no limit of ours."""

import asyncio
import time
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from charger_agent.run import DEFAULT_SETTINGS
from charger_agent.settings import AgentSettings
from charger_agent.status import ask_status
from hw.interfaces import DeviceError
from hw.settings import DeviceSettings
from protocol.parsing import InputError
from service.clock import open_clock
from service.logs import LogSettings, configure_logging
from service.settings import load_settings

LOOK_SECONDS = 0.05


def hand_back(
    path: Annotated[
        Path, typer.Option("--settings", "-s", help="The settings file.")
    ] = DEFAULT_SETTINGS,
    wait: Annotated[float, typer.Option(min=0.1, help="Seconds to wait for the wallbox.")] = 90,
) -> None:
    """Clear our charging profiles from an OCPP wallbox, before the agent is removed."""
    settings = load_settings(path, AgentSettings)
    if settings.wallbox.device != "ocpp":
        print("Only an OCPP wallbox keeps charging profiles.")
        return
    if ask_status(settings.store) is not None:
        raise InputError("the agent is running: stop it first")
    configure_logging(LogSettings(level="error"))
    print(f"Waiting up to {wait:g} s for the wallbox to call in.", flush=True)
    try:
        asyncio.run(_clear(settings.wallbox, open_clock(settings.clock_file).now, wait))
    except DeviceError as error:
        raise InputError(f"the wallbox may still hold our limit: {error}") from None
    print("The wallbox holds no limit of ours.")


async def _clear(wallbox: DeviceSettings, now: Callable[[], float], seconds: float) -> None:
    from hw.ocpp.server import serve_ocpp  # On use, as in `hw.devices`.

    deadline = time.monotonic() + seconds
    async with serve_ocpp(wallbox, now) as charger:
        while not charger.ready and time.monotonic() < deadline:  # noqa: ASYNC110
            await asyncio.sleep(LOOK_SECONDS)
        await charger.hand_back()
