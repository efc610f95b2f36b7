"""The `fairplug-aggregator` command."""

import asyncio
import sys
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import Annotated

import typer

from aggregator import price_flags
from aggregator.bill_export import bill_table, in_full, write_csv
from aggregator.cost_views import cost_records, cost_table, price_records, price_summary
from aggregator.costs.readers import ReadOptions, read_prices
from aggregator.daemon import AggregatorDaemon
from aggregator.ledger.bills import BillFilter, find_bills
from aggregator.ledger.database import open_database
from aggregator.ledger.prices import PriceLedger
from aggregator.price_flags import zone_flag
from aggregator.settings import AggregatorSettings
from aggregator.sources import open_sources
from protocol.parsing import InputError
from service.bill_view import bill_view
from service.clock import open_clock
from service.local_time import TimeOfDay
from service.logs import LogSettings, configure_logging
from service.private import password_in
from service.settings import load_settings
from service.tasks import run_until_signalled
from service.terminal import complain, console, new_app, print_json, printable

app = new_app("The Fairplug aggregator: it runs the markets and keeps their ledger.")

SettingsFile = Annotated[Path, typer.Option("--settings", "-s", help="The settings file.")]
DEFAULT_SETTINGS = Path("aggregator.yaml")
DATE = ["%Y-%m-%d"]


@app.command()
def serve(path: SettingsFile = DEFAULT_SETTINGS) -> None:
    """Clear every market each slot, command the chargers and bill, until stopped."""
    settings = load_settings(path, AggregatorSettings)
    configure_logging(settings.log)
    run_until_signalled(AggregatorDaemon(settings, open_clock(settings.clock_file)).run())


@app.command()
def bills(
    session: Annotated[str | None, typer.Argument(help="Show this one in full.")] = None,
    path: SettingsFile = DEFAULT_SETTINGS,
    market: Annotated[str | None, typer.Option(help="Only this market's.")] = None,
    charger: Annotated[str | None, typer.Option(help="Only this charger's.")] = None,
    since: Annotated[datetime | None, typer.Option(formats=DATE, help="First leaving day.")] = None,
    until: Annotated[datetime | None, typer.Option(formats=DATE, help="Last leaving day.")] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Export a row for each bill.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Export a list, in full.")] = False,
) -> None:
    """List or export bills. It is safe to run beside `serve`."""
    settings = load_settings(path, AggregatorSettings)
    if as_csv and as_json:
        raise InputError("choose --csv or --json, not both")
    if not settings.ledger.exists():
        raise InputError(f"{settings.ledger} does not exist yet: `serve` creates it")
    zones = {each.name: each.timezone for each in settings.markets}
    zone = zones.get(market or "", settings.markets[0].timezone)
    days = _midnight(since, zone), _midnight(until, zone, days_later=1)
    found = list(
        find_bills(open_database(settings.ledger), BillFilter(market, charger, session, *days))
    )
    labels = settings.labels
    if session is not None and not found:
        raise InputError(f"there is no bill for session {session!r}")
    if as_json:
        print_json([in_full(each, labels) for each in found])
    elif as_csv:
        write_csv(found, labels, sys.stdout)
    elif session is not None:
        for each in found:
            console().print(bill_view(each.bill, each.differences, zones.get(each.market, UTC)))
    else:
        console().print(bill_table(found, zones) if found else "No bills.")


@app.command()
def password(
    path: SettingsFile = DEFAULT_SETTINGS,
    new: Annotated[bool, typer.Option("--new", help="Make another; logs everyone out.")] = False,
) -> None:
    """Show the password for the operator's page and its API."""
    if (web := load_settings(path, AggregatorSettings).web) is None:
        raise InputError(f"{path} has no `web` section, so there is no page")
    print(password_in(web.password_file, renew=new))


@app.command()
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


@app.command()
def costs(
    path: SettingsFile = DEFAULT_SETTINGS,
    market: Annotated[str | None, typer.Option(help="Needed if there are several.")] = None,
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
    start = _midnight(since, zone) or int(open_clock(settings.clock_file).now())
    stored = (
        PriceLedger(open_database(settings.ledger), chosen.name)
        if settings.ledger.exists()
        else None
    )
    source = asyncio.run(open_sources(chosen, stored, start, keep=False)).costs
    curves = {
        s: source(s) for s in range(terms.slot_at(start), terms.slot_at(start + 3600 * hours))
    }
    if as_json:
        print_json(cost_records(curves, terms, units))
    else:
        console().print(cost_table(curves, terms, units, zone))


def _midnight(day: datetime | None, zone: tzinfo, days_later: int = 0) -> int | None:
    return None if day is None else TimeOfDay(24 * 60 * days_later).on(day.date(), zone)
