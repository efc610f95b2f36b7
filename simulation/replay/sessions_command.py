"""`fairplug-sim sessions`."""

from collections.abc import Iterator
from datetime import UTC, tzinfo
from decimal import Decimal
from pathlib import Path
from typing import Annotated

import typer

from aggregator.commands import price_flags
from service.local_time import iso_utc, show_time
from service.terminal import complain, console, print_json, printable, table
from simulation.replay.command import Heading
from simulation.replay.session_log import LogOptions, SessionLog, read_log

ROWS_SHOWN = 10


def sessions(
    file: Annotated[Path, typer.Argument(help="A table of plug-in, plug-out and kWh.")],
    timezone: price_flags.Timezone = None,
    date_order: price_flags.Order = None,
    decimal: price_flags.Decimal = None,
    plug_in: Heading = None,
    plug_out: Heading = None,
    energy: Heading = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print every session.")] = False,
) -> None:
    """Show what the replay understands of a session log."""
    given = price_flags.zone_flag(timezone)
    zone = given or UTC
    log = read_log(file, LogOptions(zone, plug_in, plug_out, energy, date_order, decimal))
    if given is None:
        complain("The log's times are taken as UTC unless they say; see --timezone.", "note")
    for note in log.notes + log.omissions:
        complain(note, "note")
    if as_json:
        print_json(
            [
                {
                    "plug_in": iso_utc(each.plugged_at),
                    "plug_out": iso_utc(each.left_at),
                    "kwh": Decimal(each.wh) / 1000,
                    "driver": each.driver,
                }
                for each in log.sessions
            ]
        )
        return
    print(*map(printable, _summary(log, zone)), sep="\n")
    rows = [
        (s.line, show_time(s.plugged_at, zone), show_time(s.left_at, zone), s.wh / 1000, s.driver)
        for s in log.sessions[:ROWS_SHOWN]
    ]
    console().print(table((">Line", "Plug-in", "Plug-out", ">kWh", "Driver"), rows))


def _summary(log: SessionLog, zone: tzinfo) -> Iterator[str]:
    found = log.sessions
    yield from (f"{role:<10}{headings}" for role, headings in log.headings.items())
    first, last = min(each.plugged_at for each in found), max(each.left_at for each in found)
    yield f"Span      {show_time(first, zone)} to {show_time(last, zone)}, {zone}"
    yield f"Sessions  {len(found):,}, with {sum(each.wh for each in found) / 1000:,.1f} kWh"
