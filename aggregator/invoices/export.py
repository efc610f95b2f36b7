"""Invoices as they leave the ledger: a PDF each, a summary each, and the accountant's CSV."""

import csv
import io
from collections.abc import Iterable
from decimal import Decimal

from sqlalchemy import Engine

from aggregator.invoices.invoice import Invoice
from aggregator.ledger.invoices import keep_pdf, kept_pdf
from service.language import Language

COLUMNS = (
    *("number", "date", "month", "market", "household", "name", "address", "email"),
    *("kwh", "charging", "corrections", "dividend"),
    *("net", "vat_percent", "vat", "total", "currency", "file"),
)


def pdf_of(engine: Engine, invoice: Invoice, keep: bool = True) -> bytes:
    """The first PDF of an issued invoice is kept, so a new library or layout cannot change it."""
    if invoice.number is not None and (kept := kept_pdf(engine, invoice.number)):
        return kept
    from aggregator.invoices.pdf import render

    drawn = render(invoice)
    return keep_pdf(engine, invoice.number, drawn) if keep and invoice.number else drawn


def summary(invoice: Invoice) -> dict[str, object]:
    def part(kind: str) -> Decimal:
        return invoice.money(sum(each.amount for each in invoice.items if each.kind == kind))

    values = (
        invoice.number,
        invoice.local(invoice.issued_at).date().isoformat(),
        invoice.month,
        invoice.market,
        invoice.household,
        invoice.customer.name,
        invoice.customer.address,
        invoice.customer.email,
        Decimal(sum(each.wh for each in invoice.items)) / 1000,
        *map(part, ("stay", "correction", "dividend")),
        invoice.money(invoice.net),
        invoice.vat_percent,
        invoice.money(invoice.vat),
        invoice.money(invoice.total),
        invoice.currency,
        invoice.file_name,
    )
    return dict(zip(COLUMNS, values, strict=True))


def accountants_csv(invoices: Iterable[Invoice], language: Language) -> str:
    """With the separator and decimal mark that a spreadsheet in `language` expects."""
    separator, mark = ";," if language in ("de", "fr") else ",."

    def cell(value: object) -> object:
        if isinstance(value, Decimal):
            return f"{value:f}".replace(".", mark)
        if not isinstance(value, str):
            return value
        line = ", ".join(value.splitlines())
        # A spreadsheet would run text that begins like a formula.
        return f"'{line}" if line.lstrip().startswith(("=", "+", "-", "@")) else line

    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator)
    writer.writerow(COLUMNS)
    writer.writerows(map(cell, summary(each).values()) for each in invoices)
    return text.getvalue()
