"""Reading issued bills back, and the money that they add up to."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass

import msgspec
from sqlalchemy import ColumnElement, Engine, case, func, or_, select

from aggregator.ledger import schema
from aggregator.ledger.corrections import find_corrections
from aggregator.mechanism import CostCurve
from protocol.billing import Statement
from protocol.messages import Bill

_SAME_SESSION = [
    schema.bills.c[key] == schema.corrections.c[key] for key in ("market", "charger", "session")
]


class IssuedBill(Statement, frozen=True, kw_only=True):
    market: str
    charger: str
    household: str


@dataclass(frozen=True)
class BillFilter:
    market: str | None = None
    charger: str | None = None
    session: str | None = None
    since: int | None = None
    before: int | None = None
    text: str = ""
    """Part of a charger's, a household's or a session's name."""
    also_chargers: Collection[str] = ()
    """Chargers that count as matching `text`."""

    def conditions(self) -> list[ColumnElement[bool]]:
        bills = schema.bills.c
        equal = {
            bills.market: self.market,
            bills.charger: self.charger,
            bills.session: self.session,
        }
        found = [column == wanted for column, wanted in equal.items() if wanted is not None]
        if self.since is not None:
            found.append(bills.left_at >= self.since)
        if self.before is not None:
            found.append(bills.left_at < self.before)
        if self.text:
            names = (bills.charger, bills.household, bills.session)
            parts = [each.icontains(self.text, autoescape=True) for each in names]
            found.append(or_(bills.charger.in_(self.also_chargers), *parts))
        return found


def find_bills(
    engine: Engine, wanted: BillFilter | None = None, page: slice | None = None
) -> Iterator[IssuedBill]:
    """By leaving time. A `page` counts from the newest."""
    bills = schema.bills.c
    conditions = (wanted or BillFilter()).conditions()
    query = select(*bills).where(*conditions)
    if page is None:
        query = query.order_by(bills.left_at, bills.charger)
    else:
        query = query.order_by(bills.left_at.desc(), bills.charger).slice(page.start, page.stop)
    with engine.begin() as db:
        rows = db.execute(query).all()
        corrections = find_corrections(db, *_SAME_SESSION, *conditions)
    for row in rows:
        entries, verdict = corrections.get((row.market, row.charger), ()), row.differences
        yield IssuedBill(
            market=row.market,
            charger=row.charger,
            household=row.household,
            bill=msgspec.json.decode(row.bill, type=Bill),
            differences=None if verdict is None else tuple(msgspec.json.decode(verdict)),
            corrections=tuple(each for each in entries if each.session == row.session),
        )


def bill_totals(engine: Engine, wanted: BillFilter) -> dict[str, int]:
    bills = schema.bills.c
    sums = {
        "bills": 1,
        "wh": bills.wh,
        "revenue": bills.total,
        "curtailed": case((bills.curtailed_wh > 0, 1), else_=0),
        "disputed": case((bills.differences != "[]", 1), else_=0),
    }
    query = select(*map(func.sum, sums.values())).select_from(schema.bills)
    with engine.begin() as db:
        row = db.execute(query.where(*wanted.conditions())).one()
        corrected = db.scalar(
            select(func.sum(schema.corrections.c.amount)).where(
                *_SAME_SESSION, *wanted.conditions()
            )
        )
    totals = {name: int(str(value or 0)) for name, value in zip(sums, row, strict=True)}
    return totals | {"revenue": totals["revenue"] + int(corrected or 0)}


def past_slots(engine: Engine, market: str, since_slot: int) -> dict[int, tuple[CostCurve, int]]:
    """Each cleared slot's costs, and the watt-hours billed for it so far."""
    slots = schema.slots.c
    query = select(slots.slot, slots.costs, slots.billed_wh)
    with engine.begin() as db:
        rows = db.execute(query.where(slots.market == market, slots.slot >= since_slot))
        return {slot: (msgspec.json.decode(costs, type=CostCurve), wh) for slot, costs, wh in rows}
