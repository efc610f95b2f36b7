"""The entries that follow issued bills."""

from collections import defaultdict

from msgspec.structs import asdict
from sqlalchemy import ColumnElement, Connection, insert, select

from aggregator.ledger import schema
from protocol.messages import Correction


def add_correction(db: Connection, market: str, charger: str, correction: Correction) -> None:
    row = {"market": market, "charger": charger} | asdict(correction)
    db.execute(insert(schema.corrections), row)


def find_corrections(
    db: Connection, *conditions: ColumnElement[bool]
) -> dict[tuple[str, str], list[Correction]]:
    """By market and charger, oldest first."""
    found = defaultdict(list)
    query = select(schema.corrections).where(*conditions).order_by(schema.corrections.c.at)
    for row in db.execute(query):
        entry = Correction(row.session, row.at, row.wh, row.amount, row.reason)
        found[row.market, row.charger].append(entry)
    return dict(found)
