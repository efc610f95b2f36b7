"""The entries that follow issued bills."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from msgspec.structs import asdict
from sqlalchemy import ColumnElement, Connection, Row, bindparam, insert, select

from aggregator.ledger import schema
from protocol.messages import Correction

ByCharger = dict[tuple[str, str], list[Correction]]
"""By market and charger, oldest first."""

_IN_ORDER = select(schema.corrections).order_by(schema.corrections.c.at)
_OF_CHARGERS = _IN_ORDER.where(
    schema.corrections.c.market == bindparam("market"),
    schema.corrections.c.charger.in_(bindparam("chargers", expanding=True)),
)


def add_correction(db: Connection, market: str, charger: str, correction: Correction) -> None:
    row = {"market": market, "charger": charger} | asdict(correction)
    db.execute(insert(schema.corrections), row)


def find_corrections(db: Connection, *conditions: ColumnElement[bool]) -> ByCharger:
    return _by_charger(db.execute(_IN_ORDER.where(*conditions)))


def corrections_of(db: Connection, market: str, chargers: Sequence[str]) -> ByCharger:
    """Every greeting asks, so the statement is built once."""
    return _by_charger(db.execute(_OF_CHARGERS, {"market": market, "chargers": chargers}))


def _by_charger(rows: Iterable[Row[Any]]) -> ByCharger:
    found = defaultdict(list)
    for row in rows:
        entry = Correction(row.session, row.at, row.wh, row.amount, row.reason)
        found[row.market, row.charger].append(entry)
    return dict(found)
