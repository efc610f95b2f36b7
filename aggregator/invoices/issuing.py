"""A market's month is invoiced once, whole or not at all. What comes later goes on the next."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from msgspec.structs import asdict, replace
from sqlalchemy import Engine

from aggregator.invoices.invoice import Invoice, Item, Party, period, vat_within
from aggregator.invoices.settings import InvoiceSettings
from aggregator.ledger.chargers import load_chargers
from aggregator.ledger.customers import load_customers
from aggregator.ledger.invoices import add_invoices, find_invoices, invoiced_months, last_number
from aggregator.ledger.uninvoiced import open_corrections, open_dividends, open_stays
from aggregator.settings import MarketSettings
from protocol.money import to_decimal
from protocol.parsing import InputError
from service.local_time import TimeOfDay


def month_span(month: str, market: MarketSettings) -> tuple[int, int]:
    first, last = period(month)
    return TimeOfDay(0).on(first, market.timezone), TimeOfDay(24 * 60).on(last, market.timezone)


@dataclass(frozen=True)
class InvoiceRun:
    engine: Engine
    settings: InvoiceSettings | None
    markets: Sequence[MarketSettings]
    month: str
    now: int

    def issue(self) -> list[Invoice]:
        """All of the month's invoices, from this run or an earlier one."""
        while True:
            # Read before the drafts: if another run issues meanwhile, these numbers are taken.
            first = last_number(self.engine) + 1
            numbered = [replace(each, number=n) for n, each in enumerate(self.drafts(), first)]
            if add_invoices(self.engine, numbered):
                return self.issued()

    def issued(self) -> list[Invoice]:
        found = (find_invoices(self.engine, each.name, self.month) for each in self.markets)
        return sorted((each for part in found for each in part), key=lambda e: e.number or 0)

    def drafts(self) -> list[Invoice]:
        """What is still to be issued."""
        return [each for market in self.markets for each in self._drafts(market)]

    def _drafts(self, market: MarketSettings) -> Iterator[Invoice]:
        months = invoiced_months(self.engine, market.name)
        if self.month in months:
            return
        if self.now < month_span(self.month, market)[1]:
            raise InputError(f"--month: {self.month} is not over yet in {market.timezone}")
        if (settings := self.settings) is None:
            raise InputError(
                "the settings need `invoices: {issuer: {name, address, tax_id}, vat_percent}`"
            )
        owed = self._items(market, first_month=min([self.month, *months]))
        customers = load_customers(self.engine, market.name)
        if missing := sorted(owed.keys() - customers.keys()):
            raise InputError(
                f"no customer is kept for {', '.join(missing)} in {market.name}, so nothing was "
                f"issued: run `customer {missing[0]} --name NAME --address TEXT`"
            )
        for household, items in sorted(owed.items()):
            total = sum(each.amount for each in items)
            yield Invoice(
                number=None,
                market=market.name,
                household=household,
                month=self.month,
                timezone=market.timezone.key,
                currency=market.currency,
                language=settings.language,
                issued_at=self.now,
                issuer=Party(**asdict(settings.issuer)),
                customer=customers[household],
                payment=settings.payment,
                vat_percent=to_decimal(settings.vat_percent),
                items=tuple(items),
                vat=vat_within(total, settings.vat_percent, market.currency),
                total=total,
            )

    def _items(self, market: MarketSettings, first_month: str) -> dict[str, list[Item]]:
        """By household. Months before the first invoiced one may have been paid in another way."""
        since, before = month_span(first_month, market)[0], month_span(self.month, market)[1]
        labels = {name: each.label for name, each in load_chargers(self.engine).items()}
        found = defaultdict(list)
        for household, item in (
            *open_stays(self.engine, market.name, market.currency, since, before),
            *open_corrections(self.engine, market.name, market.currency, since, before),
            *open_dividends(self.engine, market.name, market.currency, first_month, self.month),
        ):
            found[household].append(replace(item, label=labels.get(item.charger, item.charger)))
        return {name: items for name, items in found.items() if sum(e.amount for e in items)}
