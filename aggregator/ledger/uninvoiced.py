"""What is on no invoice yet, each item with its household."""

from collections.abc import Iterator

import msgspec
from sqlalchemy import ColumnElement, Engine, Table, exists, func, or_, select

from aggregator.invoices.invoice import Item
from aggregator.ledger import schema
from aggregator.ledger.dividends import monthly_dividends
from protocol.billing import SMALLEST_LINE_WH
from protocol.messages import Bill
from protocol.money import round_to_minor_unit
from protocol.parsing import InputError

Owed = Iterator[tuple[str, Item]]

_BILLS, _ITEMS = schema.bills.c, schema.invoice_items.c


def open_stays(engine: Engine, market: str, currency: str, since: int, before: int) -> Owed:
    query = select(schema.bills).where(
        _BILLS.market == market,
        _BILLS.left_at >= since,
        _BILLS.left_at < before,
        or_(_BILLS.total != 0, _BILLS.wh >= SMALLEST_LINE_WH),
        ~_invoiced("stay", schema.bills),
    )
    with engine.begin() as db:
        rows = db.execute(query.order_by(_BILLS.left_at, _BILLS.charger, _BILLS.session)).all()
    for row in rows:
        bill = msgspec.json.decode(row.bill, type=Bill)
        if (billed_in := bill.terms.currency) != currency:
            raise InputError(f"{market} was billed in {billed_in}, but its settings say {currency}")
        item = Item(
            kind="stay",
            amount=round_to_minor_unit(row.total, currency),
            charger=row.charger,
            reference=row.session,
            plugged_at=bill.metering.plugged_at,
            at=row.left_at,
            wh=row.wh,
        )
        yield row.household, item


def open_corrections(engine: Engine, market: str, currency: str, since: int, before: int) -> Owed:
    """Of stays that ended before `before`, however late they were made."""
    entries = schema.corrections.c
    earlier = select(_ITEMS.number).where(*_is_item("stay", schema.corrections)).scalar_subquery()
    query = select(schema.corrections, _BILLS.household, earlier.label("corrects")).where(
        *(entries[key] == _BILLS[key] for key in ("market", "charger", "session")),
        _BILLS.market == market,
        _BILLS.left_at < before,
        or_(_BILLS.left_at >= since, entries.at >= since),
        ~_invoiced("correction", schema.corrections, _ITEMS.at == entries.at),
    )
    with engine.begin() as db:
        rows = db.execute(query.order_by(entries.at, entries.charger, entries.session)).all()
    for row in rows:
        item = Item(
            kind="correction",
            amount=round_to_minor_unit(row.amount, currency),
            charger=row.charger,
            reference=row.session,
            at=row.at,
            wh=row.wh,
            reason=row.reason,
            corrects=row.corrects,
        )
        yield row.household, item


def open_dividends(engine: Engine, market: str, currency: str, first: str, last: str) -> Owed:
    """A month's dividend is rounded as a whole, less what has been credited of it already."""
    keys = schema.invoices.c.household, _ITEMS.reference
    query = select(*keys, func.sum(_ITEMS.amount)).where(
        _ITEMS.number == schema.invoices.c.number,
        _ITEMS.market == market,
        _ITEMS.kind == "dividend",
    )
    with engine.begin() as db:
        credited = {(who, month): -int(n) for who, month, n in db.execute(query.group_by(*keys))}
    for month, household, earned in monthly_dividends(engine, market):
        rest = round_to_minor_unit(earned, currency) - credited.get((household, month), 0)
        if rest and first <= month <= last:
            yield household, Item(kind="dividend", amount=-rest, reference=month)


def _invoiced(kind: str, table: Table, *more: ColumnElement[bool]) -> ColumnElement[bool]:
    return exists().where(*_is_item(kind, table), *more)


def _is_item(kind: str, table: Table) -> tuple[ColumnElement[bool], ...]:
    return (
        _ITEMS.market == table.c.market,
        _ITEMS.kind == kind,
        _ITEMS.charger == table.c.charger,
        _ITEMS.reference == table.c.session,
    )
