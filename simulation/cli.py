"""The `fairplug-sim` command."""

import asyncio
import contextlib
import sys
import tempfile
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from aggregator import mechanism as mechanisms
from aggregator.costs.price_file import MissingZoneError, read_prices
from aggregator.costs.series import PriceSeries
from protocol.money import to_decimal
from protocol.parsing import InputError
from service.local_time import parse_zone
from service.logs import LogSettings, configure_logging
from service.terminal import complain, console, new_app, print_json, table
from simulation.demo.cast import cast_for, local_zone, paper_prices
from simulation.demo.day import live_a_day
from simulation.scenario_file import outcome_line, read_scenario

MOST_HOMES = 100
"""Each home holds about ten files and sockets open, and a process is often allowed 1,024."""

app = new_app("Fairplug's simulator: a demo street, and markets from scenario files.")

AsJson = Annotated[bool, typer.Option("--json", help="Print one line of JSON for each result.")]


@app.command()
def run(
    files: Annotated[list[Path], typer.Argument(help="Scenario files.")],
    mechanism: Annotated[str, typer.Option(help=", ".join(mechanisms.NAMES))] = "exact",
    as_json: AsJson = False,
) -> None:
    """Run a mechanism on scenario files. A bad file is reported, and the others still run."""
    if mechanism not in mechanisms.NAMES:
        raise InputError(f"--mechanism: {mechanism!r} is not one of {', '.join(mechanisms.NAMES)}")
    failed = False
    for file in files:
        try:
            scenario = read_scenario(file, lambda text: complain(text, "warning"))
        except InputError as error:
            complain(error)
            failed = True
            continue
        outcome = mechanisms.run(scenario, mechanism)
        if as_json:
            print_json(outcome_line(mechanism, outcome))
        else:
            _show(f"{file}: {mechanism}", outcome)
    if failed:
        raise typer.Exit(2)


@app.command()
def demo(
    homes: Annotated[int, typer.Option(min=1, max=MOST_HOMES)] = 12,
    seed: Annotated[int, typer.Option(help="Chooses the cars and their drivers.")] = 1,
    prices: Annotated[Path | None, typer.Option(help="Start on this file's first day.")] = None,
    timezone: Annotated[str | None, typer.Option(help="For times that carry no offset.")] = None,
    keep: Annotated[Path | None, typer.Option(help="A new folder for settings and ledger.")] = None,
    headless: Annotated[bool, typer.Option("--headless", help="No live view; full speed.")] = False,
    as_json: AsJson = False,
) -> None:
    """Watch a street live through an afternoon, a night and a morning, in about a minute."""
    configure_logging(LogSettings(level="error"))
    series = paper_prices() if prices is None else _read_prices(prices, timezone)
    cast = cast_for(series, local_zone(series), homes, seed)
    screen = None if as_json else console()
    if screen:
        screen.print(f"Starting {homes} homes. The first run compiles the market's kernels.\n")
    with contextlib.ExitStack() as stack:
        folder = (
            _new_folder(keep) if keep else Path(stack.enter_context(tempfile.TemporaryDirectory()))
        )
        results = asyncio.run(live_a_day(cast, folder, screen, watched=not headless))
    if as_json:
        print_json(results.line())
    if results.verified < results.sessions:
        sys.exit("not every bill was verified")


def _read_prices(file: Path, timezone: str | None) -> PriceSeries:
    try:
        return read_prices(file, parse_zone(timezone) if timezone else None)
    except ValueError as error:
        raise InputError(f"--timezone: {error}") from None
    except MissingZoneError as error:
        complain(f"{error}, so UTC is assumed; --timezone names another", "warning")
        return read_prices(file, ZoneInfo("UTC"))


def _new_folder(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--keep: {folder}: {error.strerror}") from None
    if any(folder.iterdir()):
        raise InputError(f"--keep: {folder} is not empty")
    return folder


def _show(title: str, outcome: mechanisms.Outcome) -> None:
    rows = [
        (
            each.report.id,
            each.units,
            f"{to_decimal(each.payment):f}",
            " ".join(map(str, each.slots)) + " (curtailed)" * each.curtailed,
        )
        for each in outcome.sessions
    ]
    welfare, cost, profit = map(to_decimal, (outcome.welfare, outcome.cost, outcome.profit))
    console().print(table(("Session", ">Units", ">Payment", "Slots"), rows, title))
    console().print(f"Welfare {welfare:f}, cost {cost:f}, profit {profit:f}\n")
