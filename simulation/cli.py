"""The `fairplug-sim` command."""

import asyncio
import contextlib
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from aggregator import mechanism as mechanisms
from aggregator.commands import price_flags
from aggregator.costs.readers import ReadOptions, read_prices
from aggregator.costs.series import PriceSeries
from aggregator.tables.times import MissingZoneError
from protocol.parsing import InputError
from service.logs import LogSettings, configure_logging
from service.tasks import run_until_signalled
from service.terminal import complain, console, print_json, printable
from simulation.audit.faults import FAULTS
from simulation.audit.live.command import audit_live
from simulation.audit.live.faults import LIVE_FAULTS
from simulation.audit.report import audit_line, audit_text
from simulation.audit.search import Subject, batches, combined, try_batch
from simulation.bench import charger
from simulation.clock_command import clock
from simulation.demo.cast import cast_for, local_zone
from simulation.demo.day import headless_day, watched_days
from simulation.demo.rough_day import rough_day
from simulation.paper_day import paper_prices
from simulation.parallel import run_all
from simulation.replay.command import replay
from simulation.replay.sessions_command import sessions
from simulation.run_command import Alpha, AsJson, MechanismName, app, check_mechanism, warn
from simulation.scenario_file import read_scenario
from simulation.story.command import play
from simulation.study import experiment

__all__ = ["app"]

MAX_HOMES = 100
"""Each home holds about ten files and sockets open, and a process is often allowed 1,024."""

_FAULTS_HELP = f"{', '.join(FAULTS)}; with --live: {', '.join(LIVE_FAULTS)}"


@app.command()
def audit(
    files: Annotated[list[Path] | None, typer.Argument(help="Default: random markets.")] = None,
    mechanism: MechanismName = "forecast",
    alpha: Alpha = 1,
    tries: Annotated[int, typer.Option(min=1, max=10**7, help="Lies for each file.")] = 1000,
    seed: int = 1,
    limit: Annotated[int | None, typer.Option(min=0, help="The random markets' limit.")] = None,
    fault: Annotated[str | None, typer.Option("--break", help=_FAULTS_HELP)] = None,
    live: Annotated[
        bool, typer.Option("--live", help="Play drivers against the live market; compare bills.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Search for a profitable lie, and print the best one."""
    check_mechanism(mechanism, alpha)
    if live:
        if files or limit is not None:
            raise InputError("--live draws its own streets, so it takes no file and no --limit")
        audit_live(mechanism, alpha, tries, seed, fault, as_json)
        return
    if fault is not None and (fault not in FAULTS or mechanism not in mechanisms.MECHANISMS):
        frames = ", ".join(mechanisms.MECHANISMS)
        raise InputError(f"--break: choose from {', '.join(FAULTS)}, with one of {frames}")
    if files and limit is not None:
        raise InputError("--limit is for random markets: a scenario file has its own `limit`")
    scenarios = {str(file): read_scenario(file, warn) for file in files or ()}
    for each in mechanisms.MECHANISMS.values():
        mechanisms.compile_kernels(each)
    for name, scenario in scenarios.items() or [("random markets", None)]:
        jobs = batches(Subject(mechanism, alpha, fault), scenario, tries, seed, limit)
        found = combined(run_all(try_batch, jobs, "Lies"))
        if as_json:
            print_json(audit_line(mechanism, found, with_markets=scenario is None))
        else:
            print(*map(printable, [f"{name}: {mechanism}", *audit_text(found)]), sep="\n")


@app.command()
def study(
    trials: Annotated[int, typer.Option(min=2, max=10**5, help="The paper ran 1000.")] = 10,
    seed: int = 1,
    out: Annotated[Path, typer.Option(help="The folder for plots and CSV.")] = Path("study"),
    cars: Annotated[
        list[int] | None, typer.Option(min=1, max=3000, help="Figure 1's sizes; repeat it.")
    ] = None,
    profit_cars: Annotated[
        int, typer.Option(min=1, max=3000, help="Figure 2's size.")
    ] = experiment.PROFIT_CARS,
) -> None:
    """Reproduce the paper's Figures 1 and 2, with our mechanisms added."""
    from simulation.study.figures import summary, write_figures  # Matplotlib is slow to import.

    _make_folder("--out", out)
    sizes = cars or experiment.CARS
    points = experiment.run_study(trials, seed, sizes, profit_cars)
    by_cars = [each for each in points if each.alpha == 1 and each.cars in sizes]
    by_alpha = [p for p in points if p.cars == profit_cars and p.mechanism in experiment.PRICED]
    write_figures(out, by_cars, by_alpha)
    for part in (*summary(by_cars, by_alpha), f"Plots and CSV files are in {out}."):
        console().print(part)


@app.command()
def demo(
    homes: Annotated[int, typer.Option(min=1, max=MAX_HOMES)] = 12,
    seed: Annotated[int, typer.Option(help="Chooses the cars and their drivers.")] = 1,
    prices: Annotated[Path | None, typer.Option(help="Start on this file's first day.")] = None,
    column: price_flags.Column = None,
    timezone: price_flags.Timezone = None,
    unit: price_flags.Unit = None,
    keep: Annotated[Path | None, typer.Option(help="A new folder for settings and ledger.")] = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="For the pages; default: any.")] = 0,
    faults: Annotated[
        bool, typer.Option("--faults", help="Kill daemons; implies --headless.")
    ] = False,
    headless: Annotated[bool, typer.Option("--headless", help="No view, no pages; exit.")] = False,
    as_json: AsJson = False,
) -> None:
    """Watch a street live through an afternoon, a night and a morning, in about a minute."""
    configure_logging(LogSettings(level="error"))
    options = ReadOptions(column, price_flags.zone_flag(timezone), unit)
    series = paper_prices() if prices is None else _read_prices(prices, options)
    cast = cast_for(series, local_zone(series), homes, seed)
    screen = None if as_json else console()
    if screen:
        screen.print(f"Starting {homes} homes. The first run compiles the market's kernels.\n")
    with contextlib.ExitStack() as stack:
        folder = (
            _new_folder(keep) if keep else Path(stack.enter_context(tempfile.TemporaryDirectory()))
        )
        if screen and not (headless or faults):
            run_until_signalled(watched_days(cast, folder, screen, port))
            return
        if faults:
            results, injected = asyncio.run(rough_day(cast, folder, seed, screen))
        else:
            results, injected = asyncio.run(headless_day(cast, folder, screen)), None
    if as_json:
        print_json(results.line() | ({"faults": injected} if faults else {}))
    if results.verified < results.sessions:
        sys.exit("not every bill was verified")
    if not results.gauge.held:
        sys.exit("the limit was not held")


app.command()(play)
app.command()(replay)
app.command()(sessions)
app.command()(charger)
app.command()(clock)


def _read_prices(file: Path, options: ReadOptions) -> PriceSeries:
    try:
        read = read_prices(file, options)
    except MissingZoneError as error:
        warn(f"{error}. The demo assumes UTC.")
        read = read_prices(file, replace(options, zone=ZoneInfo("UTC")))
    for note in read.notes:
        complain(note, "note")
    return read.series


def _make_folder(flag: str, folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{flag}: {folder}: {error.strerror}") from None


def _new_folder(folder: Path) -> Path:
    _make_folder("--keep", folder)
    if any(folder.iterdir()):
        raise InputError(f"--keep: {folder} is not empty")
    return folder
