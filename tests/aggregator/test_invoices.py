"""Invoices for the May of a released street, on both databases."""

import csv
import io
import json
from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pytest
from aiohttp.test_utils import TestClient, TestServer
from msgspec.structs import replace
from pypdf import PdfReader
from sqlalchemy import event, select, update

from aggregator.invoices import issuing
from aggregator.invoices.export import accountants_csv, pdf_of, summary
from aggregator.invoices.invoice import Party, vat_within
from aggregator.invoices.issuing import InvoiceRun, month_span
from aggregator.ledger import schema
from aggregator.ledger.bills import find_bills
from aggregator.ledger.corrections import add_correction
from aggregator.ledger.customers import save_customer
from aggregator.ledger.database import copy_ledger, open_database
from aggregator.ledger.dividends import add_dividends, household_names
from aggregator.ledger.invoices import find_invoices, kept_pdf, last_number
from aggregator.settings import AggregatorSettings
from aggregator.web.app import PACKAGE, OperatorPages
from protocol.messages import Correction
from protocol.money import MILLION
from protocol.parsing import InputError
from service.settings import load_settings
from service.web.site import Site
from tests.support.commands import fairplug
from tests.support.formats import unpack
from tests.support.settings import aggregator_file

ODD_NAME = "=1+1 <b>Müller</b> **{nb}**"
HOUSEHOLDS = ("Muller", "schmidt", "weber", "yilmaz")
SECTION = {
    "issuer": {"name": "Lindenstraße eG", "address": "Lindenstr. 1\nBonn", "tax_id": "DE123"},
    "vat_percent": 19,
    "payment": "IBAN DE02 1203",
}
CENT = MILLION // 100
NOW = 1_750_000_000


class Street:
    def __init__(self, folder, database=None):
        market = {"currency": "EUR", "timezone": "Europe/Berlin", "chargers": []}
        self.file = aggregator_file(folder, market, invoices=SECTION)
        self.settings = load_settings(self.file, AggregatorSettings)
        self.engine = open_database(unpack("ledger", folder / "ledger.db"))
        if database:
            copy_ledger(self.engine, moved := open_database(database))
            self.engine = moved
        self.bills = list(find_bills(self.engine))

    def with_customers(self, name=ODD_NAME):
        for each in HOUSEHOLDS:
            save_customer(self.engine, "street", each, Party(name=name, address="Weg 2\nBonn"))
        return self

    def month(self, month="2024-05", now=NOW):
        return InvoiceRun(self.engine, self.settings.invoices, self.settings.markets, month, now)

    def earn(self, slot, amount):
        with self.engine.begin() as db:
            amounts = np.array([amount * (n == "weber") for n in household_names(db, "street")])
            add_dividends(
                db, "street", [SimpleNamespace(slot=slot, month="2024-05", amounts=amounts)]
            )

    def run(self, *arguments, status=0):
        return fairplug("aggregator", *arguments, "-s", self.file, status=status)


@pytest.fixture
def street(tmp_path):
    return Street(tmp_path).with_customers()


@pytest.fixture(params=["sqlite", "postgres"])
def anywhere(request, tmp_path):
    url = request.param == "postgres" and request.getfixturevalue("postgres").new_database()
    street = Street(tmp_path, url).with_customers()
    yield street
    street.engine.dispose()


def text_of(pdf):
    return "\n".join(page.extract_text() for page in PdfReader(io.BytesIO(pdf)).pages)


def test_invoices_add_up_to_the_bills_and_what_is_late_goes_on_the_next(anywhere):
    street = anywhere
    street.earn(1, 1_004_000)
    may = street.month().issue()
    assert [(each.number, each.household) for each in may] == list(enumerate(HOUSEHOLDS, 1))
    assert sum(each.total for each in may) == sum(each.due for each in street.bills) - MILLION
    assert (may[0].net, may[0].vat, may[0].total) == (1825 * CENT, 347 * CENT, 2172 * CENT)

    street.earn(2, 4000)
    with street.engine.begin() as db:
        row = db.execute(select(schema.bills).filter_by(charger="schmidt")).mappings().first()
        db.execute(schema.bills.insert(), {**row, "session": "late"})
        refund = Correction(street.bills[1].bill.session, NOW, 0, -MILLION, "goodwill")
        add_correction(db, "street", "yilmaz", refund)
    assert street.with_customers("Another").month(now=NOW + 10**6).issue() == may
    assert [(e.number, e.household, e.total) for e in street.month("2024-06").issue()] == [
        (5, "schmidt", row["total"]),
        (6, "weber", -CENT),
        (7, "yilmaz", -MILLION),
    ]
    assert street.month("2024-07").issue() == []
    credit_note = street.month("2024-06").issued()[-1]
    assert "For invoice 4" in text_of(pdf_of(street.engine, credit_note))


def test_a_run_that_is_cut_short_or_overtaken_loses_and_doubles_no_number(anywhere, monkeypatch):
    def cut(connection, cursor, statement, *_):
        if statement.startswith("INSERT INTO invoice_items"):
            raise KeyboardInterrupt

    event.listen(anywhere.engine, "before_cursor_execute", cut)
    with pytest.raises(KeyboardInterrupt):
        anywhere.month().issue()
    event.remove(anywhere.engine, "before_cursor_execute", cut)
    assert last_number(anywhere.engine) == 0

    def overtaken(engine, invoices):
        monkeypatch.undo()
        anywhere.month().issue()
        return issuing.add_invoices(engine, invoices)

    monkeypatch.setattr(issuing, "add_invoices", overtaken)
    assert anywhere.month("2024-06").issue() == []
    assert [each.number for each in find_invoices(anywhere.engine, "street")] == [1, 2, 3, 4]


def test_a_month_ends_at_midnight_in_the_markets_zone(street):
    end = month_span("2024-05", street.settings.markets[0])[1]
    assert end == 1_717_192_800
    with street.engine.begin() as db:
        db.execute(update(schema.bills).filter_by(charger="weber").values(left_at=end))
    with pytest.raises(InputError, match="not over"):
        street.month(now=end - 1).issue()
    assert len(street.month(now=end).issue()) == 3
    assert [(e.number, e.household) for e in street.month("2024-06").issue()] == [(4, "weber")]


@pytest.mark.parametrize(
    ("gross", "percent", "currency", "vat"),
    [(11.9, 19, "EUR", 1.9), (-0.03, 20, "EUR", -0.01), (159, 10, "JPY", 14), (5, 0, "EUR", 0)],
)
def test_vat_is_worked_out_of_the_gross(gross, percent, currency, vat):
    assert vat_within(round(gross * MILLION), percent * MILLION, currency) == round(vat * MILLION)


def test_a_name_stays_text_and_a_backup_keeps_the_pdf(street, tmp_path):
    first = street.with_customers(f"{ODD_NAME}\n山田 한").month().issue()[0]
    text = text_of(pdf := pdf_of(street.engine, first))
    for part in (ODD_NAME, "山田", "[U+D55C]", "DE123", "31 May 2024", "Pi war", "€21.72", "IBAN"):
        assert part in text
    copy_ledger(street.engine, backup := open_database(tmp_path / "backup.db"))
    assert (kept_pdf(backup, 1), find_invoices(backup, "street")[0]) == (pdf, first)
    for language, separator, total in (("en", ",", "21.72"), ("de", ";", "21,72")):
        (row,) = csv.DictReader(
            io.StringIO(accountants_csv([first], language)), delimiter=separator
        )
        assert (row["name"], row["total"]) == (f"'{ODD_NAME}, 山田 한", total)


def test_bills_are_never_invoiced_in_another_currency(street):
    street.settings = replace(
        street.settings, markets=(replace(street.settings.markets[0], currency="JPY"),)
    )
    with pytest.raises(InputError, match="billed in EUR"):
        street.month().issue()


def test_latin_lines_after_japanese_ones_keep_their_letters(street):
    draft = street.with_customers("山田").month().drafts()[0]
    text = text_of(pdf_of(street.engine, replace(draft, language="ja")))
    for part in ("山田", "Weg 2", "Lindenstraße eG", "Pi war ausgefallen", "IBAN DE02 1203"):
        assert part in text


async def test_the_page_lists_invoices(street):
    first = street.month().issue()[0]
    board = SimpleNamespace(settings=street.settings.markets[0])
    site, health = Site(PACKAGE, None, 60), SimpleNamespace(now=NOW)
    pages = OperatorPages(site, {"street": board}, street.engine, lambda: health)
    async with TestClient(TestServer(pages.application())) as client:
        page = await (await client.get("/invoices")).text()
        assert "=1+1 &lt;b&gt;Müller&lt;/b&gt;" in page
        found = await (await client.get("/api/v1/invoices?q=muller")).text()
        assert json.loads(found, parse_float=Decimal)["items"] == [summary(first)]
        assert await (await client.get("/invoices/1.pdf")).read() == kept_pdf(street.engine, 1)
        assert (await client.get("/invoices/9.pdf")).status == 404
        assert ";21,72;" in await (await client.get("/invoices.csv?language=de")).text()


def test_the_commands_use_no_number_for_an_error_or_a_draft(tmp_path):
    street, out = Street(tmp_path), tmp_path / "out"
    may = ("invoice", "--month", "2024-05", "--json")
    assert "no customer is kept for Muller" in street.run(*may, "--out", out, status=2).stderr
    street.with_customers().run("customer", "Müller", "--name", "Zoë", "--address", r"A\nB")
    assert [each["number"] for each in json.loads(street.run(*may, "--draft").stdout)] == [None] * 4
    first, *_ = json.loads(street.run(*may, "--out", out).stdout)
    assert (first["number"], first["address"], first["total"]) == (1, "A\nB", 21.72)
    assert first["file"] == str(out / "invoice-000001-Muller.pdf")
    assert len(list(out.iterdir())) == 5
