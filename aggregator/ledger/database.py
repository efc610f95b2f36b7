"""Opening the ledger's database, and bringing its format up to date."""

import sqlite3
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import URL, Connection, Engine, create_engine, event, inspect
from sqlalchemy.exc import DBAPIError

from protocol.parsing import InputError

BUSY_SECONDS = 30


def open_database(path: Path) -> Engine:
    engine = create_engine(
        URL.create("sqlite", database=str(path)), connect_args={"timeout": BUSY_SECONDS}
    )
    event.listen(engine, "connect", _configure)
    event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN"))
    try:
        with engine.begin() as connection:
            _migrate(connection, path)
    except DBAPIError as error:
        raise InputError(f"ledger: {path} cannot be opened: {error.orig}") from None
    return engine


def _configure(connection: sqlite3.Connection, _: object) -> None:
    # Left to itself the driver begins no transaction for a read or for a migration's DDL.
    connection.isolation_level = None
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")


def _migrate(connection: Connection, path: Path) -> None:
    config = Config(attributes={"connection": connection})
    folder = str(Path(__file__).with_name("migrations"))
    config.set_main_option("script_location", folder.replace("%", "%%"))
    known = [script.revision for script in ScriptDirectory.from_config(config).walk_revisions()]
    current = MigrationContext.configure(connection).get_current_revision()
    if current is None and inspect(connection).get_table_names():
        raise InputError(f"ledger: {path} holds something other than a ledger")
    if current is not None and current not in known:
        raise InputError(f"ledger: {path} was written by a newer Fairplug: upgrade this one")
    if current != known[0]:
        command.upgrade(config, "head")
