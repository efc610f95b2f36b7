"""`limit`."""

from typing import Annotated

import typer

from aggregator.commands.common import (
    DEFAULT_SETTINGS,
    MarketName,
    SettingsFile,
    with_ledger,
    with_ledger_to_read,
)
from aggregator.ledger.lower_limits import lower_limits, store_lower_limit
from aggregator.runtime.outside_limit import read_limit
from protocol.parsing import InputError
from service.clock import open_clock
from service.local_time import show_time


def limit(
    path: SettingsFile = DEFAULT_SETTINGS,
    market: MarketName = None,
    kw: Annotated[str | None, typer.Option(help="The most for all cars together.")] = None,
    until: Annotated[str | None, typer.Option(help="Such as 19:30 or 2025-01-31T19:30.")] = None,
    minutes: Annotated[str | None, typer.Option(help="How long, in place of --until.")] = None,
    lift: Annotated[bool, typer.Option("--lift", help="End it now.")] = False,
) -> None:
    """Set a lower limit in kW until a time, or lift it. With no options, show it."""
    given = {"kw": kw, "until": until, "minutes": minutes}
    setting = any(each is not None for each in given.values())
    if setting and lift:
        raise InputError("--lift takes no --kw, --until or --minutes")
    settings, engine = (with_ledger if setting or lift else with_ledger_to_read)(path)
    chosen, now = settings.market(market), open_clock(settings.clock_file).now()
    if setting or lift:
        new = None if lift else read_limit(given, now, chosen.timezone, "--")
        store_lower_limit(engine, chosen.name, new)
    if (lower := lower_limits(engine, now).get(chosen.name)) is None:
        print(f"{chosen.name} has no limit from outside.")
        return
    end = show_time(lower.until, chosen.timezone, "%a %d %b %Y, %H:%M %Z")
    print(f"The cars of {chosen.name} may draw at most {lower.watts / 1000:,.10g} kW until {end}.")
    if (own := chosen.supply.limit_kw) is not None and lower.watts > 1000 * own:
        print(f"The market's own limit_kw of {own:g} is lower, and still holds.")
