"""The options and the output of `fairplug-agent check`."""

import asyncio
import sys
from pathlib import Path
from typing import Annotated

import typer

from charger_agent.run import DEFAULT_SETTINGS
from charger_agent.settings import AgentSettings
from charger_agent.tools.charge import caution, check_charging, refuse_if_running
from charger_agent.tools.check import Finding, run_checks
from service.clock import open_clock
from service.logs import LogSettings, configure_logging
from service.settings import load_settings
from service.tasks import run_until_signalled
from service.terminal import complain, printable


def check(
    path: Annotated[
        Path, typer.Option("--settings", "-s", help="The settings file.")
    ] = DEFAULT_SETTINGS,
    wait: Annotated[float, typer.Option(min=0.1, help="Seconds to wait for each answer.")] = 15,
    charge: Annotated[
        bool, typer.Option("--charge", help="Instead, start, slow, pause and resume a real car.")
    ] = False,
) -> None:
    """Test the settings, the devices, the brokers and the clock."""
    settings = load_settings(path, AgentSettings)
    configure_logging(LogSettings(level="error"))
    clock, results = open_clock(settings.clock_file), []

    def tell(finding: Finding) -> None:
        what, passed, seen = finding
        lines = f"\n{'':17}".join(map(printable, seen.splitlines()))
        print(f"{'ok' if passed else 'FAIL':5} {what:10} {lines}", flush=True)
        results.append(passed)

    async def look() -> None:
        async for finding in run_checks(settings, clock, wait):
            tell(finding)

    async def try_charging() -> None:
        try:
            await check_charging(settings, clock, wait, tell)
        except asyncio.CancelledError:
            tell(("check", False, "it was stopped before its end"))
            raise

    if charge:
        refuse_if_running(settings)
        if warning := caution(settings):
            complain(warning, "warning")
            if sys.stdin.isatty() and not typer.confirm("Is there room for that now?"):
                raise typer.Exit(1)
        run_until_signalled(try_charging())
    else:
        asyncio.run(look())
    raise typer.Exit(not all(results))
