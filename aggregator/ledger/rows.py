"""Writing rows, in SQL that any database takes."""

from collections.abc import Mapping, Sequence

import msgspec
from sqlalchemy import Connection, Table, bindparam, delete, insert


def replace_rows(db: Connection, table: Table, rows: Sequence[Mapping[str, object]]) -> None:
    """Insert or overwrite. Of equal keys the last row wins."""
    keys = list(table.primary_key)
    if latest := list({tuple(row[key.name] for key in keys): row for row in rows}.values()):
        db.execute(delete(table).where(*(key == bindparam(key.name) for key in keys)), latest)
        db.execute(insert(table), latest)


def to_json(value: object) -> str:
    return msgspec.json.encode(value).decode()
