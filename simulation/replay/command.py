"""`fairplug-sim replay`."""

import json
import math
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.padding import Padding
from rich.progress import Progress

from aggregator.commands import price_flags
from aggregator.costs.readers import ReadOptions, read_prices
from aggregator.mechanism import MECHANISMS
from protocol.money import Amount
from protocol.parsing import InputError
from service.logs import LogSettings, configure_logging
from service.terminal import complain, console, printable, table
from simulation.replay.answer import answer
from simulation.replay.comparison import (
    Comparison,
    compare,
    slot_prices,
    slot_seconds,
    typical_price,
)
from simulation.replay.page import render
from simulation.replay.session_log import LogOptions, read_log
from simulation.replay.street import QUARTER, Advance, Loads, Setting, stays_of

Heading = Annotated[str | None, typer.Option(help="The log's heading for it.")]


def replay(
    sessions: Annotated[Path, typer.Argument(help="A table of plug-in, plug-out and kWh.")],
    prices: Annotated[Path, typer.Argument(help="A price file.")],
    out: Annotated[Path, typer.Option(help="The HTML report.")] = Path("replay.html"),
    column: price_flags.Column = None,
    unit: price_flags.Unit = None,
    timezone: price_flags.Timezone = None,
    date_order: price_flags.Order = None,
    decimal: price_flags.Decimal = None,
    plug_in: Heading = None,
    plug_out: Heading = None,
    energy: Heading = None,
    value: Annotated[
        str | None, typer.Option(help="A kWh's worth; 5 times the mean price.")
    ] = None,
    standard_rate: Annotated[str | None, typer.Option(help="Twice the mean price.")] = None,
    extra_car_cost: Annotated[
        str | None, typer.Option(help="A kWh, for each further 3 kW; 2% of the mean price.")
    ] = None,
    charger_kw: Annotated[float, typer.Option(min=1.4, max=24, help="Every car's power.")] = 11,
    limit_kw: Annotated[
        float | None, typer.Option(min=0, max=10**7, help="The most that all cars may draw.")
    ] = None,
    dividend_percent: Annotated[
        int, typer.Option(min=0, max=100, help="As in a market's settings.")
    ] = 75,
    loads: Annotated[
        Path | None, typer.Option(help="A CSV of Fairplug's kWh by session and quarter hour.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print only the figures.")] = False,
    mechanism: Annotated[str, typer.Option(help=", ".join(MECHANISMS))] = "forecast",
) -> None:
    """Write a one-page report of what Fairplug would have saved on a real session log."""
    if mechanism not in MECHANISMS:
        raise InputError(f"--mechanism: choose from {', '.join(MECHANISMS)}")
    for flag, kw in (("--charger-kw", charger_kw), ("--limit-kw", limit_kw)):
        if math.isnan(kw or 0):
            raise InputError(f"{flag}: expected a number")
    taken = {sessions.resolve(), prices.resolve()}
    for flag, path in (("--out", out), ("--loads", loads)):
        if path is None:
            continue
        if not path.parent.is_dir() or path.is_dir():
            raise InputError(
                f"{flag}: {path} cannot be written: give a file in a folder that exists"
            )
        if path.resolve() in taken and not path.is_char_device():
            raise InputError(f"{flag}: {path} is already in use: give another file")
        taken.add(path.resolve())
    given = price_flags.zone_flag(timezone)
    file = read_prices(prices, ReadOptions(column, given, unit, date_order, decimal))
    zone = given or file.series.zone or UTC
    log = read_log(sessions, LogOptions(zone, plug_in, plug_out, energy, date_order, decimal))
    stays, seconds = stays_of(log.sessions), slot_seconds(file.series)
    by_slot, notes = slot_prices(file.series, stays, zone, seconds)
    notes += file.notes + log.notes
    if given is None:
        notes.append(f"The log's times are taken as {zone} unless they say; see --timezone.")

    level = typical_price(by_slot)
    setting = Setting(
        prices=by_slot,
        extra_car_cost=_amount("--extra-car-cost", extra_car_cost, 0.02 * level),
        value=_amount("--value", value, 5 * level),
        standard_rate=_amount("--standard-rate", standard_rate, 2 * level),
        charger_w=round(1000 * charger_kw),
        slot_seconds=seconds,
        limit_w=None if limit_kw is None else round(1000 * limit_kw),
        dividend_percent=dividend_percent,
        mechanism=mechanism,
        currency=file.series.currency or "EUR",
    )
    for note in notes + log.omissions:
        complain(note, "note")

    configure_logging(LogSettings(level="error"))
    screen = Console(stderr=True)
    with Progress(console=screen, transient=screen.is_terminal, redirect_stdout=False) as progress:

        def watch(job: str) -> Advance:
            task = progress.add_task(job, total=1)
            return lambda share: progress.update(task, completed=share)

        found = compare(stays, setting, watch)

    if loads:
        _write("--loads", loads, _as_csv(found.loads))
    currency = file.series.currency or ""
    names = {"log_name": sessions.name, "price_name": prices.name}
    _write("--out", out, render(log, found, zone, currency, notes=notes, **names))
    if as_json:
        print(json.dumps({key: row.figures for key, row in found.rows.items()}, indent=2))
    else:
        _show(found, currency)
        console().print(f"Drivers' values are assumed. The report is {out}.")


def _show(found: Comparison, currency: str) -> None:
    for headline, detail in answer(found, currency):
        console().print(headline, style="bold")
        console().print(Padding(printable(detail), (0, 0, 0, 2), expand=False))
    headings = ("", ">kWh", ">kWh short", ">Peak kW", ">Cost", ">Bills", ">Margin", ">Dividends")
    rows = [
        (
            each.name,
            *(f"{x:,.0f}" for x in (each.kwh, each.short_kwh, each.peak_kw)),
            *(f"{x:,.2f}" for x in (each.cost, each.bills, each.margin, each.dividends)),
        )
        for each in found.rows.values()
    ]
    console().print(table(headings, rows))


def _as_csv(loads: Loads) -> str:
    rows = (
        f"{line},{datetime.fromtimestamp(quarter * QUARTER, UTC).isoformat()},{wh / 1000:.6f}\n"
        for line in sorted(loads)
        for quarter, wh in sorted(loads[line].items())
    )
    return "line,start,kwh\n" + "".join(rows)


def _write(flag: str, path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{flag}: {path}: {error.strerror}") from None


def _amount(flag: str, text: str | None, default: float) -> int:
    try:
        amount = round(default) if text is None else int(Amount.parse(text))
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
    if amount < 0:
        raise InputError(f"{flag}: must not be negative")
    return amount
