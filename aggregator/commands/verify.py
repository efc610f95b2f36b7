"""`verify`."""

import sys
from datetime import datetime
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from aggregator.commands.common import (
    DATE,
    DEFAULT_SETTINGS,
    SettingsFile,
    midnight,
    with_ledger_to_read,
)
from aggregator.verification.history import Verifier
from aggregator.verification.span import RECENT_DAYS, recent_start
from protocol.parsing import InputError
from service.terminal import complain, printable

_SINCE = f"The first leaving day. Default: {RECENT_DAYS} days before the newest bill."


def verify(
    path: SettingsFile = DEFAULT_SETTINGS,
    since: Annotated[datetime | None, typer.Option(formats=DATE, help=_SINCE)] = None,
    everything: Annotated[bool, typer.Option("--all", help="Check the whole history.")] = False,
) -> None:
    """Recompute prices, bills and dividends from the stored reports, and name any difference."""
    if since and everything:
        raise InputError("choose --since or --all, not both")
    settings, engine = with_ledger_to_read(path)
    differences = 0
    for market in settings.markets:
        name, zone = market.name, market.timezone
        if since or everything:
            start = midnight(since, zone) or 0
        elif start := recent_start(engine, name, market.terms, zone):
            day = datetime.fromtimestamp(start, zone).date()
            complain(f"{name}: checking from {day} on. --all checks the whole history.", "note")
        differences += _report(Verifier(engine, name, market.terms, start))
    raise typer.Exit(differences > 0)


def _report(verifier: Verifier) -> int:
    """Print each difference and a summary, and count the differences."""
    screen, found = Console(stderr=True), 0
    with Progress(
        console=screen, transient=screen.is_terminal, redirect_stdout=sys.stdout.isatty()
    ) as bar:
        task = bar.add_task(verifier.market, total=1)
        for difference in verifier.differences(lambda share: bar.update(task, completed=share)):
            print(printable(f"{verifier.market}: {difference}"))
            found += 1
        bar.update(task, completed=1)
    checked = f"{verifier.bills} bills, {verifier.prices} prices"
    checked += f", {verifier.dividends} dividends" if verifier.dividends else ""
    print(f"{verifier.market}: {checked}, {found} differences")
    return found
