"""`prices` and `costs`."""

import asyncio
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from aggregator.commands import price_flags
from aggregator.commands.common import DATE, DEFAULT_SETTINGS, MarketName, SettingsFile, midnight
from aggregator.commands.price_flags import zone_flag
from aggregator.commands.price_tables import cost_records, cost_table, price_records, price_summary
from aggregator.costs.from_settings import open_sources
from aggregator.costs.readers import ReadOptions, read_prices
from aggregator.ledger.prices import PriceLedger
from aggregator.ledger.reading import open_to_read
from aggregator.settings import AggregatorSettings
from service.clock import open_clock
from service.logs import LogSettings, configure_logging
from service.settings import load_settings
from service.terminal import complain, console, print_json, printable


def prices(
    file: Annotated[Path, typer.Argument(help="A price export: CSV, xlsx, JSON or XML.")],
    column: price_flags.Column = None,
    timezone: price_flags.Timezone = None,
    unit: price_flags.Unit = None,
    date_order: price_flags.Order = None,
    decimal: price_flags.Decimal = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the intervals, in UTC.")] = False,
) -> None:
    """Show what is understood of a price file."""
    read = read_prices(file, ReadOptions(column, zone_flag(timezone), unit, date_order, decimal))
    for note in read.notes:
        complain(note, "note")
    if as_json:
        print_json(price_records(read))
    else:
        print(*map(printable, price_summary(read)), sep="\n")


def costs(
    path: SettingsFile = DEFAULT_SETTINGS,
    market: MarketName = None,
    since: Annotated[datetime | None, typer.Option(formats=DATE, help="Default: now.")] = None,
    hours: Annotated[int, typer.Option(min=1, max=168)] = 24,
    units: Annotated[int, typer.Option(min=1, max=1000, help="How many to show a slot.")] = 6,
    as_json: Annotated[bool, typer.Option("--json")] = False,
) -> None:
    """Show the cost table that the market will use."""
    settings = load_settings(path, AggregatorSettings)
    configure_logging(LogSettings(level="warning"))
    chosen = settings.market(market)
    terms, zone = chosen.terms, chosen.timezone
    start = midnight(since, zone) or int(open_clock(settings.clock_file).now())
    exists = settings.ledger is None or settings.ledger.exists()
    stored = PriceLedger(open_to_read(settings.database), chosen.name) if exists else None
    source, feed = asyncio.run(open_sources(chosen, stored, start, keep=False))
    if notice := feed.resolution.notice(start):
        complain(notice, "note")
    curves = {
        s: source(s) for s in range(terms.slot_at(start), terms.slot_at(start + 3600 * hours))
    }
    if as_json:
        print_json(cost_records(curves, terms, units))
    else:
        console().print(cost_table(curves, terms, units, zone))
