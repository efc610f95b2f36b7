"""An invoice as text in its language, ready to be laid out."""

from datetime import date
from decimal import Decimal

from babel.dates import format_date, format_skeleton
from babel.numbers import format_currency, format_decimal, format_percent

from aggregator.invoices.invoice import Invoice, Item, Party, period
from aggregator.invoices.words import words
from protocol.money import decimals

_LOCALES = {"en": "en_GB"}  # The day comes before the month.


class Wording:
    def __init__(self, invoice: Invoice) -> None:
        self._invoice = invoice
        self._locale = _LOCALES.get(invoice.language, invoice.language)
        self.words = words(invoice.language)

    def title(self) -> str:
        if self._invoice.number is None:
            return self.words["draft"]
        return f"{self.words['credit' if self._invoice.total < 0 else 'invoice']} {self._number()}"

    def party(self, party: Party) -> str:
        tax_id = party.tax_id and f"{self.words['tax_id']}: {party.tax_id}"
        lines = (party.name, party.address, tax_id, party.email)
        return "\n".join(each.strip() for each in lines if each)

    def facts(self) -> list[tuple[str, str]]:
        invoice = self._invoice
        found = {
            "number": self._number(),
            "date": self._day(invoice.local(invoice.issued_at)),
            "period": " \N{EN DASH} ".join(map(self._day, period(invoice.month))),
            "household": invoice.household,
        }
        return [(self.words[key], text) for key, text in found.items() if text]

    def headings(self) -> tuple[str, ...]:
        return self.words["date"], self.words["item"], "kWh", self.words["amount"]

    def row(self, item: Item) -> tuple[str, ...]:
        what = self.words[item.kind]
        if item.kind == "dividend":
            when = format_skeleton("yMMMM", period(item.reference)[0], locale=self._locale)
            return when, what, "", self._money(item.amount)
        when, what = self._time(item.at), f"{what}: {item.label} ({item.reference})"
        if item.kind == "stay":
            when = f"{self._time(item.plugged_at)} \N{EN DASH} {when}"
        if item.corrects:
            what += "\n" + self.words["corrects"].format(item.corrects)
        kwh = format_decimal(Decimal(item.wh) / 1000, "#,##0.000", self._locale) if item.wh else ""
        return when, f"{what}\n{item.reason}", kwh, self._money(item.amount)

    def sums(self) -> list[tuple[str, str]]:
        invoice = self._invoice
        rate = format_percent(
            invoice.vat_percent / 100, locale=self._locale, decimal_quantization=False
        )
        return [
            (self.words["net"], self._money(invoice.net)),
            (f"{self.words['vat']} {rate}", self._money(invoice.vat)),
            (self.words["total"], self._money(invoice.total)),
        ]

    def closing(self) -> str:
        if self._invoice.total < 0:
            return self.words["owed"]
        return self._invoice.payment and f"{self.words['payment']}\n{self._invoice.payment}"

    def _number(self) -> str:
        return str(self._invoice.number or "")

    def _day(self, day: date) -> str:
        return format_date(day, locale=self._locale)

    def _time(self, moment: int) -> str:
        local = self._invoice.local(moment)
        return f"{self._day(local)} {local:%H:%M}"

    def _money(self, amount: int) -> str:
        """With the ledger's decimals, which for a few currencies are not Babel's."""
        currency, sign = self._invoice.currency, "\N{CURRENCY SIGN}"
        digits = f"#,##0.{'0' * decimals(currency)}".rstrip(".")
        after = self._invoice.language in ("de", "fr")
        pattern = f"{digits}\N{NO-BREAK SPACE}{sign}" if after else sign + digits
        exact = self._invoice.money(amount)
        return format_currency(exact, currency, pattern, self._locale, currency_digits=False)
