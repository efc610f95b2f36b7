"""Writing rows, on either database."""

import functools
from collections.abc import Mapping, Sequence

import msgspec
from sqlalchemy import Connection, Insert, Table
from sqlalchemy.dialects import postgresql, sqlite


def replace_rows(db: Connection, table: Table, rows: Sequence[Mapping[str, object]]) -> None:
    """Insert or overwrite. Of equal keys the last row wins."""
    keys = [column.name for column in table.primary_key]
    if latest := list({tuple(row[key] for key in keys): row for row in rows}.values()):
        db.execute(_upsert(db.dialect.name, table, tuple(latest[0])), latest)


@functools.cache
def _upsert(dialect: str, table: Table, columns: tuple[str, ...]) -> Insert:
    """One statement, since a delete and an insert can collide with another process's.

    It is kept, as building it takes longer than running it.
    """
    keys = [column.name for column in table.primary_key]
    query = sqlite.insert(table) if dialect == "sqlite" else postgresql.insert(table)
    values = {name: query.excluded[name] for name in columns if name not in keys}
    return query.on_conflict_do_update(index_elements=keys, set_=values)


def to_json(value: object) -> str:
    return msgspec.json.encode(value).decode()
