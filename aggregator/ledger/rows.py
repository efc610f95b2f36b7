"""Writing rows, on either database."""

from collections.abc import Mapping, Sequence

import msgspec
from sqlalchemy import Connection, Table
from sqlalchemy.dialects import postgresql, sqlite


def replace_rows(db: Connection, table: Table, rows: Sequence[Mapping[str, object]]) -> None:
    """Insert or overwrite. Of equal keys the last row wins."""
    keys = [column.name for column in table.primary_key]
    if latest := list({tuple(row[key] for key in keys): row for row in rows}.values()):
        # One statement, since a delete and an insert can collide with another process's.
        query = sqlite.insert(table) if db.dialect.name == "sqlite" else postgresql.insert(table)
        values = {name: query.excluded[name] for name in latest[0] if name not in keys}
        db.execute(query.on_conflict_do_update(index_elements=keys, set_=values), latest)


def to_json(value: object) -> str:
    return msgspec.json.encode(value).decode()
