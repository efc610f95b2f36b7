"""`customer` and `invoice`."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer
from msgspec.structs import astuple

from aggregator.access.enrolment import plain_name
from aggregator.commands.common import (
    DEFAULT_SETTINGS,
    SettingsFile,
    with_ledger,
    with_ledger_to_read,
)
from aggregator.invoices.export import accountants_csv, pdf_of, summary
from aggregator.invoices.folder import prepare, write_whole
from aggregator.invoices.fonts import lacking
from aggregator.invoices.invoice import Invoice, Party
from aggregator.invoices.issuing import InvoiceRun, month_span
from aggregator.invoices.settings import MAX_LINES, MAX_TEXT
from aggregator.ledger.bills import BillFilter, bill_totals
from aggregator.ledger.customers import known_households, save_customer
from aggregator.ledger.invoices import invoiced_months
from protocol.parsing import InputError
from service.clock import open_clock
from service.terminal import complain, console, print_json, printable, table


def customer(
    household: str,
    name: Annotated[str, typer.Option(help="Who pays.")],
    address: Annotated[str, typer.Option(help=r"\n begins a new line.")],
    email: Annotated[str, typer.Option(help="Shown on the invoice and in the CSV.")] = "",
    path: SettingsFile = DEFAULT_SETTINGS,
    market: Annotated[str | None, typer.Option(help="If two have such a household.")] = None,
) -> None:
    """Keep who pays for a household. Invoices that are issued already stay as they are."""
    if email and not re.fullmatch(r"[^@\s]+@[^@\s]+", email):
        raise InputError("--email: expected an address such as name@example.org")
    party = Party(
        name=_text("--name", name),
        address=_text("--address", address.replace(r"\n", "\n")),
        email=email and _text("--email", email),
    )
    settings, engine = with_ledger(path)
    household = plain_name(household)
    markets = [settings.market(market)] if market else settings.markets
    homes = [each.name for each in markets if household in known_households(engine, each.name)]
    if not homes:
        raise InputError(f"no household is enrolled as {household!r}")
    if len(homes) > 1:
        raise InputError(f"--market: choose from {', '.join(homes)}")
    save_customer(engine, homes[0], household, party)
    _warn_of_lacking(household, astuple(party))
    print(printable(f"Invoices for {household} go to {party.name}."))


def invoice(
    month: Annotated[datetime, typer.Option(formats=["%Y-%m"], help="In the market's zone.")],
    out: Annotated[Path | None, typer.Option(help="The folder for the PDFs and the CSV.")] = None,
    path: SettingsFile = DEFAULT_SETTINGS,
    market: Annotated[str | None, typer.Option(help="Only this market's.")] = None,
    draft: Annotated[bool, typer.Option("--draft", help="Show, but issue nothing.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="List them as JSON.")] = False,
) -> None:
    """Issue a month's invoices, or write the same ones again. It is safe to run beside `serve`."""
    if out is None and not draft:
        raise InputError("give --out FOLDER, or --draft to issue nothing")
    if not 1970 < month.year < 9999:
        raise InputError("--month: expected a month such as 2024-05")
    settings, engine = with_ledger_to_read(path) if draft else with_ledger(path)
    markets = [settings.market(market)] if market else settings.markets
    now = int(open_clock(settings.clock_file).now())
    run = InvoiceRun(engine, settings.invoices, markets, f"{month:%Y-%m}", now)
    drafts = run.drafts()  # Whatever is wrong is said before a folder is made or a number used.
    _warn_of_earlier_bills(run)
    if out:
        prepare(out)
    found = [*run.issued(), *drafts] if draft else run.issue()
    for each in found:
        texts = [text for item in each.items for text in (item.label, item.reason)]
        _warn_of_lacking(
            each.household, [*astuple(each.issuer), *astuple(each.customer), each.payment, *texts]
        )
        if out:
            write_whole(out / each.file_name, pdf_of(engine, each, keep=not draft))
    if out and found:
        language = (settings.invoices or found[0]).language
        name = "-".join(filter(None, ("draft" if draft else "invoices", run.month, market)))
        write_whole(out / f"{name}.csv", accountants_csv(found, language).encode("utf-8-sig"))
    if as_json:
        print_json([summary(e) | {"file": out and str(out / e.file_name)} for e in found])
    elif found:
        _show(found, out)
    else:
        print(f"Nothing to invoice for {run.month}.")


def _text(flag: str, given: str) -> str:
    text = "\n".join(filter(None, map(str.strip, given.splitlines())))
    if not 0 < len(text) <= MAX_TEXT or text.count("\n") >= MAX_LINES:
        raise InputError(
            f"{flag}: expected 1 to {MAX_TEXT} characters, on at most {MAX_LINES} lines"
        )
    if any(unicodedata.category(each) in ("Cc", "Cs") for each in text.replace("\n", "")):
        raise InputError(f"{flag}: it holds a control character, or is not valid text")
    return text


def _warn_of_lacking(household: str, texts: Sequence[str]) -> None:
    if missing := lacking(" ".join(texts)):
        complain(
            f"{household}: the PDF cannot draw {' '.join(missing)}, "
            f"and gives the code of each in its place, such as [U+{ord(missing[0]):04X}]",
            "warning",
        )


def _warn_of_earlier_bills(run: InvoiceRun) -> None:
    for market in run.markets:
        if not invoiced_months(run.engine, market.name):
            earlier = BillFilter(market.name, before=month_span(run.month, market)[0])
            if count := bill_totals(run.engine, earlier)["bills"]:
                complain(
                    f"{market.name}: {count} bills from before {run.month} are left out. "
                    "If they are unpaid, invoice their months too.",
                    "warning",
                )


def _show(found: Sequence[Invoice], out: Path | None) -> None:
    rows = [
        (
            each.number or "draft",
            each.household,
            each.customer.name,
            *map(each.money, (each.net, each.vat)),
            f"{each.money(each.total)} {each.currency}",
        )
        for each in found
    ]
    console().print(table((">Number", "Household", "Customer", ">Net", ">VAT", ">Total"), rows))
    if out:
        print(printable(f"The PDFs and the accountant's CSV are in {out}."))
