"""Reading issued bills back."""

from collections.abc import Iterator

import msgspec
from sqlalchemy import Engine, select

from aggregator.ledger import schema
from protocol.messages import Bill


class IssuedBill(msgspec.Struct, frozen=True):
    market: str
    charger: str
    household: str
    bill: Bill
    differences: tuple[str, ...] | None
    """What the charger's own check found. None until it has answered."""


def find_bills(
    engine: Engine, *, since: int | None = None, before: int | None = None, **equal: str | None
) -> Iterator[IssuedBill]:
    """Bills by leaving time. `equal` narrows them by market, charger or session."""
    bills = schema.bills.c
    query = select(*bills).order_by(bills.left_at, bills.charger)
    query = query.where(*(bills[name] == text for name, text in equal.items() if text is not None))
    if since is not None:
        query = query.where(bills.left_at >= since)
    if before is not None:
        query = query.where(bills.left_at < before)
    with engine.begin() as db:
        for row in db.execute(query):
            bill = msgspec.json.decode(row.bill, type=Bill)
            verdict = row.differences
            differences = None if verdict is None else tuple(msgspec.json.decode(verdict))
            yield IssuedBill(row.market, row.charger, row.household, bill, differences)
