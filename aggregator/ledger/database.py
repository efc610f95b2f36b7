"""Opening the ledger, on SQLite or PostgreSQL, and bringing its format up to date."""

import sqlite3
import time
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import (
    URL,
    Connection,
    Engine,
    create_engine,
    event,
    func,
    insert,
    inspect,
    make_url,
    select,
)
from sqlalchemy.exc import ArgumentError, DBAPIError

from aggregator.ledger import schema
from protocol.parsing import InputError

BUSY_SECONDS = 30
STALLED_SECONDS = 20
"""PostgreSQL ends a transaction left open this long, so that a frozen process blocks no other."""
_MIGRATION_LOCK = 0xFA12
_WRITES = "fairplug_writes"
_RETRY_SECONDS = 0.01
_COPY_ROWS = 1000
_MIGRATIONS = str(Path(__file__).with_name("migrations"))


class DatabaseAwayError(InputError):
    """PostgreSQL did not answer. It may later."""


def open_database(place: Path | str, name: str = "") -> Engine:
    """A path is a SQLite file, and a string is a PostgreSQL URL. Errors call it `name`."""
    engine = _sqlite(place) if isinstance(place, Path) else _postgres(place)
    if not name:
        url = engine.url
        name = str(place) if isinstance(place, Path) else f"{url.database} on {url.host}"
    try:
        with engine.begin() as connection:
            up_to_date = isinstance(place, Path) and _is_up_to_date(connection, name)
        if not up_to_date:
            with engine.execution_options(**{_WRITES: True}).begin() as connection:
                _migrate(connection, name)
    except DBAPIError as error:
        engine.dispose()
        kind = InputError if isinstance(place, Path) else DatabaseAwayError
        raise kind(
            f"ledger: {name} cannot be opened: {' '.join(str(error.orig).split())}"
        ) from None
    return engine


def known_formats() -> list[str]:
    """The newest first."""
    return [script.revision for script in ScriptDirectory(_MIGRATIONS).walk_revisions()]


def copy_ledger(source: Engine, target: Engine) -> int:
    """Copy one moment of `source`, which may be in use, into an empty `target`. Count the bills."""
    tables = [table for table in schema.metadata.sorted_tables if table is not schema.leases]
    snapshot = {"isolation_level": "REPEATABLE READ"} if source.name == "postgresql" else {}
    with source.execution_options(**snapshot).begin() as reading, target.begin() as writing:
        if any(writing.execute(select(table).limit(1)).first() for table in tables):
            raise InputError("the ledger to be written is not empty, so it was left alone")
        for table in tables:
            for rows in reading.execute(select(table)).mappings().partitions(_COPY_ROWS):
                writing.execute(insert(table), list(map(dict, rows)))
        return writing.scalar(select(func.count()).select_from(schema.bills)) or 0


def _sqlite(path: Path) -> Engine:
    try:
        if not path.exists():
            path.touch(mode=0o600)
    except OSError as error:
        raise InputError(f"ledger: {path} cannot be created: {error.strerror}") from None
    url = URL.create("sqlite", database=str(path))
    engine = create_engine(url, connect_args={"timeout": BUSY_SECONDS}, hide_parameters=True)
    event.listen(engine, "connect", _configure)
    event.listen(engine, "begin", _begin)
    return engine


def _postgres(text: str) -> Engine:
    try:
        url = make_url(text).set(drivername="postgresql+psycopg")
    except (ArgumentError, ValueError):
        raise InputError("postgres: expected postgresql://USER:PASSWORD@HOST/DATABASE") from None
    options = f"-c idle_in_transaction_session_timeout={STALLED_SECONDS}s"
    arguments = {"connect_timeout": 5, "options": options, "tcp_user_timeout": 1000 * BUSY_SECONDS}
    return create_engine(url, connect_args=arguments, pool_pre_ping=True, hide_parameters=True)


def _configure(connection: sqlite3.Connection, _: object) -> None:
    # Left to itself the driver begins no transaction for a read or for a migration's DDL.
    connection.isolation_level = None
    _use_write_ahead_log(connection)
    connection.execute("PRAGMA synchronous = FULL")


def _use_write_ahead_log(connection: sqlite3.Connection) -> None:
    """SQLite does not wait for the lock that this change needs, whatever its timeout."""
    deadline = time.monotonic() + BUSY_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:
            if not error.sqlite_errorname.startswith("SQLITE_BUSY") or time.monotonic() > deadline:
                raise
            time.sleep(_RETRY_SECONDS)


def _begin(connection: Connection) -> None:
    """A transaction that has read cannot wait for the write lock, so a migration takes it first."""
    writes = connection.get_execution_options().get(_WRITES)
    connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")


def _migrate(connection: Connection, name: str) -> None:
    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))
    if not _is_up_to_date(connection, name):
        config = Config(attributes={"connection": connection})
        config.set_main_option("script_location", _MIGRATIONS.replace("%", "%%"))
        command.upgrade(config, "head")


def _is_up_to_date(connection: Connection, name: str) -> bool:
    known = known_formats()
    current = MigrationContext.configure(connection).get_current_revision()
    if current is None and inspect(connection).get_table_names():
        raise InputError(f"ledger: {name} holds something other than a ledger")
    if current is not None and current not in known:
        raise InputError(f"ledger: {name} was written by a newer Fairplug: upgrade this one")
    return current == known[0]
