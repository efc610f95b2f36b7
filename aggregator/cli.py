"""The `fairplug-aggregator` command."""

import sys
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import Annotated

import typer

from aggregator.bill_export import bill_table, in_full, write_csv
from aggregator.daemon import AggregatorDaemon
from aggregator.ledger.bills import find_bills
from aggregator.ledger.database import open_database
from aggregator.settings import AggregatorSettings
from protocol.parsing import InputError
from service.bill_view import bill_view
from service.clock import open_clock
from service.local_time import TimeOfDay
from service.logs import configure_logging
from service.settings import load_settings
from service.tasks import run_until_signalled
from service.terminal import console, new_app, print_json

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
    found = list(
        find_bills(
            open_database(settings.ledger),
            since=_midnight(since, zone),
            before=_midnight(until, zone, days_later=1),
            market=market,
            charger=charger,
            session=session,
        )
    )
    if session is not None and not found:
        raise InputError(f"there is no bill for session {session!r}")
    if as_json:
        print_json([in_full(each) for each in found])
    elif as_csv:
        write_csv(found, sys.stdout)
    elif session is not None:
        for each in found:
            console().print(bill_view(each.bill, each.differences, zones.get(each.market, UTC)))
    else:
        console().print(bill_table(found, zones) if found else "No bills.")


def _midnight(day: datetime | None, zone: tzinfo, days_later: int = 0) -> int | None:
    return None if day is None else TimeOfDay(24 * 60 * days_later).on(day.date(), zone)
