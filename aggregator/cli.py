"""The `fairplug-aggregator` command."""

from aggregator.commands import access, invoices, money, storage, supply
from aggregator.commands.common import DEFAULT_SETTINGS, SettingsFile
from aggregator.commands.init import init
from aggregator.commands.limit import limit
from aggregator.commands.verify import verify
from aggregator.daemon import AggregatorDaemon
from aggregator.settings import AggregatorSettings
from protocol.parsing import InputError
from service.clock import open_clock
from service.command_line import new_app
from service.logs import configure_logging
from service.private import warn_if_exposed
from service.settings import load_settings
from service.tasks import run_until_signalled

app = new_app("The Fairplug aggregator: it runs the markets and keeps their ledger.")


def serve(path: SettingsFile = DEFAULT_SETTINGS) -> None:
    """Clear every market each slot, command the chargers and bill, until stopped."""
    if not path.exists():
        raise InputError(f"{path} does not exist: `init` writes one, or give --settings")
    settings = load_settings(path, AggregatorSettings)
    configure_logging(settings.log)
    warn_if_exposed(path)
    run_until_signalled(AggregatorDaemon(settings, open_clock(settings.clock_file)).run())


for panel, commands in {
    "Running": (init, serve, limit),
    "Access": (access.enroll, access.revoke, access.certificates, access.password),
    "Prices": (supply.prices, supply.costs),
    "Money": (money.bills, money.dividends, money.settle, money.correct, verify),
    "Invoices": (invoices.customer, invoices.invoice),
    "Ledger": (storage.backup, storage.restore, storage.move_ledger),
}.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)
