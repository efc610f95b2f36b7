"""Issued invoices. Rows are only ever added, and a number can be taken only once."""

import contextlib
from collections.abc import Sequence

import msgspec
from sqlalchemy import ColumnElement, Engine, func, insert, or_, select
from sqlalchemy.exc import IntegrityError

from aggregator.invoices.invoice import Invoice
from aggregator.ledger import schema
from aggregator.ledger.rows import to_json

_INVOICES = schema.invoices.c


def last_number(engine: Engine) -> int:
    with engine.begin() as db:
        return db.scalar(select(func.max(_INVOICES.number))) or 0


def invoiced_months(engine: Engine, market: str) -> set[str]:
    with engine.begin() as db:
        return set(db.scalars(select(_INVOICES.month).filter_by(market=market).distinct()))


def add_invoices(engine: Engine, invoices: Sequence[Invoice]) -> bool:
    """All of them, or none if another run has taken their numbers."""
    if not invoices:
        return True
    rows = [
        {"number": each.number, "market": each.market, "household": each.household}
        | {"month": each.month, "customer": each.customer.name, "invoice": to_json(each)}
        for each in invoices
    ]
    items = [
        {"number": each.number, "place": place, "market": each.market, "kind": item.kind}
        | {"charger": item.charger, "reference": item.reference}
        | {"at": item.at, "amount": item.amount}
        for each in invoices
        for place, item in enumerate(each.items)
    ]
    try:
        with engine.begin() as db:
            db.execute(insert(schema.invoices), rows)
            db.execute(insert(schema.invoice_items), items)
    except IntegrityError:
        if last_number(engine) < (invoices[0].number or 0):
            raise
        return False
    return True


def find_invoices(
    engine: Engine, market: str, month: str | None = None, text: str = "", page: slice | None = None
) -> list[Invoice]:
    """By number. A `page` counts from the newest."""
    query = select(_INVOICES.invoice).where(*_conditions(market, month, text))
    if page is None:
        query = query.order_by(_INVOICES.number)
    else:
        query = query.order_by(_INVOICES.number.desc()).slice(page.start, page.stop)
    with engine.begin() as db:
        rows = db.scalars(query).all()
    return [msgspec.json.decode(each, type=Invoice) for each in rows]


def count_invoices(engine: Engine, market: str, text: str = "") -> int:
    query = select(func.count(_INVOICES.number)).where(*_conditions(market, None, text))
    with engine.begin() as db:
        return db.scalar(query) or 0


def load_invoice(engine: Engine, number: int) -> Invoice | None:
    with engine.begin() as db:
        found = db.scalar(select(_INVOICES.invoice).filter_by(number=number))
    return None if found is None else msgspec.json.decode(found, type=Invoice)


def kept_pdf(engine: Engine, number: int) -> bytes | None:
    with engine.begin() as db:
        pdf: bytes | None = db.scalar(select(schema.invoice_pdfs.c.pdf).filter_by(number=number))
    return pdf


def keep_pdf(engine: Engine, number: int, pdf: bytes) -> bytes:
    """The one that is kept, which is another run's if that came first."""
    with contextlib.suppress(IntegrityError), engine.begin() as db:
        db.execute(insert(schema.invoice_pdfs).values(number=number, pdf=pdf))
    return kept_pdf(engine, number) or pdf


def _conditions(market: str, month: str | None, text: str) -> list[ColumnElement[bool]]:
    found = [_INVOICES.market == market]
    if month:
        found.append(_INVOICES.month == month)
    if text:
        columns = _INVOICES.household, _INVOICES.customer, _INVOICES.month
        found.append(or_(*(each.icontains(text, autoescape=True) for each in columns)))
    return found
