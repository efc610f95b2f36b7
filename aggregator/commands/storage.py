"""`backup`, `restore` and `move-ledger`. A backup is a SQLite ledger, whatever it was taken of."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer
from sqlalchemy.exc import DBAPIError

from aggregator.commands.common import (
    DEFAULT_SETTINGS,
    SettingsFile,
    settings_with_ledger,
    with_ledger_to_read,
)
from aggregator.ledger.database import copy_ledger, open_database
from aggregator.ledger.lease import sole_server
from aggregator.ledger.reading import open_copy, open_to_read
from aggregator.settings import AggregatorSettings
from protocol.parsing import InputError
from service.settings import load_settings


def backup(file: Path, path: SettingsFile = DEFAULT_SETTINGS) -> None:
    """Copy the ledger to a new file. The aggregator may go on running."""
    _, engine = with_ledger_to_read(path)
    if file.exists():
        raise InputError(f"{file} exists already")
    draft = file.with_name(f"{file.name}.part")
    draft.unlink(missing_ok=True)
    target = open_database(draft)
    try:
        count = copy_ledger(engine, target)
        target.dispose()
        draft.replace(file)
    except DBAPIError as error:
        raise InputError(f"{file} cannot be written: {error.orig}") from None
    finally:
        draft.unlink(missing_ok=True)
    print(f"{file} holds the ledger, with {count} bills.")


def restore(file: Path, path: SettingsFile = DEFAULT_SETTINGS) -> None:
    """Fill a new, empty ledger from a backup."""
    if not file.is_file():
        raise InputError(f"{file} does not exist")
    if file.stat().st_size == 0:
        raise InputError(f"{file} is empty, so it is not a backup")
    count = copy_ledger(
        open_copy(file), open_database(load_settings(path, AggregatorSettings).database)
    )
    print(f"Restored {count} bills, and the logins as they were then.")
    print(
        "Before you `serve`, repeat every `revoke`, `enroll` and `correct` made since the backup."
    )
    print("Invoices issued since then are lost, and their numbers will be used again.")


def move_ledger(
    to: Annotated[str, typer.Option(envvar="FAIRPLUG_POSTGRES", help="An empty database's URL.")],
    path: SettingsFile = DEFAULT_SETTINGS,
) -> None:
    """Copy the ledger to PostgreSQL, with the aggregator stopped. The old one is left as it is."""
    settings = settings_with_ledger(path)
    with sole_server(settings.ledger) if settings.ledger else contextlib.nullcontext():
        count = copy_ledger(open_to_read(settings.database), open_database(to))
    print(f"Moved {count} bills. In {path}, replace `ledger` with `postgres` and that URL.")
