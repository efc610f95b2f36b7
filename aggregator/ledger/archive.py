"""Old reports and gates leave the tables that a market works on. Bills never do.

Once a day, what is more than `KEEP_DAYS` old is compressed into one archive row for each table.
The working state of sessions that were settled before then is dropped, as their bills say it all.
"""

import zlib
from collections.abc import Iterator
from typing import Any

import msgspec
from sqlalchemy import Connection, Table, delete, insert, select

from aggregator.ledger import schema

KEEP_DAYS = 14
"""More than the longest stay and the week that the forecast looks back."""

_SLOT_COLUMNS = {schema.reports: schema.reports.c.from_slot, schema.gates: schema.gates.c.slot}


def archive_before(db: Connection, market: str, slot: int) -> None:
    for table, column in _SLOT_COLUMNS.items():
        old = (table.c.market == market, column < slot)
        names = [str(each.name) for each in table.c]  # The encoder takes only plain strings.
        found = db.execute(select(table).where(*old).order_by(column))
        if rows := [dict(zip(names, row, strict=True)) for row in found]:
            packed = zlib.compress(msgspec.json.encode(rows))
            db.execute(
                insert(schema.archive).values(
                    market=market, kind=table.name, before_slot=slot, rows=packed
                )
            )
            db.execute(delete(table).where(*old))
    sessions = schema.sessions.c
    db.execute(delete(schema.sessions).where(sessions.market == market, sessions.retired_at < slot))


def rows_since(db: Connection, table: Table, market: str, slot: int) -> Iterator[dict[str, Any]]:
    """In order of slot, whether archived or not."""
    column, archive = _SLOT_COLUMNS[table], schema.archive.c
    parts = (
        select(archive.rows)
        .filter_by(market=market, kind=table.name)
        .where(archive.before_slot > slot)
    )
    for packed in db.scalars(parts.order_by(archive.before_slot)).all():
        yield from (
            row for row in msgspec.json.decode(zlib.decompress(packed)) if row[column.name] >= slot
        )
    live = select(table).where(table.c.market == market, column >= slot).order_by(column)
    yield from map(dict, db.execute(live).mappings().all())
