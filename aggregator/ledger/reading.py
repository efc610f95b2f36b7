"""A file that is only read stays as it is: opening would upgrade it, so a copy is opened."""

import shutil
import sqlite3
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from sqlalchemy import Engine

from aggregator.ledger.database import BUSY_SECONDS, known_formats, open_database
from protocol.parsing import InputError


def open_to_read(place: Path | str) -> Engine:
    """The ledger itself, unless it is a file in another format than today's."""
    if isinstance(place, Path) and _format_of(place) != known_formats()[0]:
        return open_copy(place)
    return open_database(place)


def open_copy(file: Path) -> Engine:
    """One moment of `file`, in today's format. The copy lasts as long as the engine."""
    folder = tempfile.mkdtemp(prefix="fairplug-")
    copy = Path(folder, "ledger.db")
    try:
        with _read_only(file) as source, closing(sqlite3.connect(copy)) as target:
            source.backup(target)
        engine = open_database(copy, name=str(file))
    except BaseException:
        shutil.rmtree(folder)
        raise
    weakref.finalize(engine, shutil.rmtree, folder, ignore_errors=True)
    return engine


def _format_of(file: Path) -> str | None:
    with _read_only(file) as db:
        if not db.execute("SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'").fetchone():
            return None
        found: str | None = db.execute("SELECT max(version_num) FROM alembic_version").fetchone()[0]
        return found


@contextmanager
def _read_only(file: Path) -> Iterator[sqlite3.Connection]:
    # With no log beside it the file is whole and not in use, and its folder need not be writable.
    place = file.resolve()
    access = "mode=ro" if place.with_name(f"{place.name}-wal").exists() else "immutable=1"
    try:
        address = f"{place.as_uri()}?{access}"
        with closing(sqlite3.connect(address, timeout=BUSY_SECONDS, uri=True)) as db:
            yield db
    except sqlite3.Error as error:
        raise InputError(f"ledger: {file} cannot be opened: {error}") from None
