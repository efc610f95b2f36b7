"""`fairplug-sim replay`."""

from datetime import UTC
from pathlib import Path
from typing import Annotated

import typer

from aggregator import price_flags
from aggregator.costs.readers import ReadOptions, read_prices
from aggregator.mechanism import MECHANISMS
from protocol.money import Amount
from protocol.parsing import InputError
from service.terminal import complain, console, table
from simulation.replay.comparison import compare, hourly_prices, typical_price
from simulation.replay.page import render
from simulation.replay.session_log import LogOptions, read_log
from simulation.replay.strategies import UNIT_WH, Setting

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
    extra_car_cost: Annotated[str | None, typer.Option(help="2% of the mean price.")] = None,
    charger_kw: Annotated[
        float, typer.Option(min=3, max=24, help="Rounded down to steps of 3.")
    ] = 3,
    mechanism: Annotated[str, typer.Option(help=", ".join(MECHANISMS))] = "forecast",
) -> None:
    """Write a one-page report of what Fairplug would have saved on a real session log."""
    if mechanism not in MECHANISMS:
        raise InputError(f"--mechanism: choose from {', '.join(MECHANISMS)}")
    if not out.parent.is_dir() or out.is_dir():
        raise InputError(f"--out: {out} cannot be written: give a file in a folder that exists")
    given = price_flags.zone_flag(timezone)
    file = read_prices(prices, ReadOptions(column, given, unit, date_order, decimal))
    zone = given or file.series.zone or UTC
    log = read_log(sessions, LogOptions(zone, plug_in, plug_out, energy, date_order, decimal))
    hourly, notes = hourly_prices(file.series, log.sessions, zone)
    notes += file.notes + log.notes
    if given is None:
        notes.append(f"The log's times are taken as {zone} unless they say; see --timezone.")

    level = typical_price(hourly)
    setting = Setting(
        prices=hourly,
        extra_car_cost=_amount("--extra-car-cost", extra_car_cost, 0.02 * level),
        value=_amount("--value", value, 5 * level),
        standard_rate=_amount("--standard-rate", standard_rate, 2 * level),
        charger_w=int(1000 * charger_kw) // UNIT_WH * UNIT_WH,
    )
    totals = compare(log.sessions, setting, mechanism)
    currency = file.series.currency or "in the prices' currency"
    names = {"log_name": sessions.name, "price_name": prices.name}
    page = render(log, totals, setting, zone, notes=notes, currency=currency, **names)
    try:
        out.write_text(page, encoding="utf-8")
    except OSError as error:
        raise InputError(f"--out: {out}: {error.strerror}") from None

    for note in notes + [f"Left out {len(v)} rows. {why}." for why, v in log.left_out.items()]:
        complain(note, "note")
    rows = [
        (
            each.name,
            *(f"{x:,.0f}" for x in (each.kwh, each.peak_kw)),
            *(f"{x:,.2f}" for x in (each.cost, each.bills, each.margin)),
        )
        for each in totals
    ]
    console().print(table(("", ">kWh", ">Peak kW", ">Cost", ">Bills", ">Margin"), rows))
    console().print(f"Drivers' values are assumed. The report is {out}.")


def _amount(flag: str, text: str | None, default: float) -> int:
    try:
        amount = round(default) if text is None else int(Amount.parse(text))
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
    if amount < 0:
        raise InputError(f"{flag}: must not be negative")
    return amount
