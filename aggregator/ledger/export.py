"""Bills and dividends, as a table, CSV and JSON. Amounts are in currency units, not millionths."""

import csv
from collections.abc import Callable, Iterable, Mapping
from datetime import UTC, tzinfo
from decimal import Decimal
from typing import TextIO

from rich.table import Table

from aggregator.ledger.bills import IssuedBill
from aggregator.ledger.dividends import MonthlyDividend
from aggregator.settings import MarketSettings
from protocol.messages import Line
from protocol.money import show, to_decimal
from service.bill_view import check_label, leg_spans, remarks
from service.local_time import iso_utc, show_time
from service.terminal import kwh, table

Labels = Callable[[str], str]

COLUMNS = (
    "market",
    "charger",
    "label",
    "household",
    "session",
    "plugged_at",
    "left_at",
    "meter_start_kwh",
    "meter_end_kwh",
    "kwh",
    "outside_kwh",
    "total",
    "corrections",
    "due",
    "currency",
    "curtailed_kwh",
    "check",
)
DIVIDEND_COLUMNS = ("market", "month", "household", "dividend", "currency")


def summary(issued: IssuedBill, labels: Labels) -> dict[str, object]:
    bill, metering = issued.bill, issued.bill.metering
    values = (
        issued.market,
        issued.charger,
        labels(issued.charger),
        issued.household,
        bill.session,
        iso_utc(metering.plugged_at),
        iso_utc(metering.left_at or 0),
        _kwh(metering.start_wh),
        _kwh(metering.latest.meter_wh),
        _kwh(bill.billed_wh),
        _kwh(sum(line.wh for line in bill.outside)),
        *(
            Decimal(show(amount, bill.terms.currency))
            for amount in (bill.total, issued.due - bill.total, issued.due)
        ),
        bill.terms.currency,
        _kwh(bill.curtailed_wh),
        check_label(issued.differences).lower(),
    )
    return dict(zip(COLUMNS, values, strict=True))


def in_full(issued: IssuedBill, labels: Labels) -> dict[str, object]:
    bill, terms = issued.bill, issued.bill.terms

    def line(each: Line) -> dict[str, object]:
        return {
            "slot": iso_utc(terms.start_of(each.slot)),
            "kwh": _kwh(each.wh),
            "unit_price": to_decimal(each.price),
            "price_per_kwh": to_decimal(terms.per_kwh(each.price)),
            "amount": to_decimal(each.amount),
            "cause": each.cause,
        }

    solar = {"solar_kwh": _kwh(bill.metering.own_wh)} if bill.metering.own_wh else {}
    return summary(issued, labels) | {
        **solar,
        "unit_kwh": _kwh(terms.unit_wh),
        "units": [line(each) for each in bill.units],
        "outside": [line(each) for each in bill.outside],
        "legs": [
            {"start": iso_utc(start), "end": iso_utc(end), "kw": _kwh(watts)}
            for start, end, watts in leg_spans(bill)
        ],
        "prices": [
            {
                "slot": iso_utc(terms.start_of(each.slot)),
                "unit_prices": [to_decimal(price) for price in each.prices],
                "in_stay": bill.first_slot <= each.slot <= bill.last_slot,
            }
            for each in bill.prices
        ],
        "readings": [
            {
                "at": iso_utc(at.at),
                "meter_kwh": _kwh(at.meter_wh),
                "outside_kwh": _kwh(at.outside_wh),
            }
            for at in (bill.metering.opening, *bill.metering.readings)
        ],
        "differences": issued.differences,
        "correction_entries": [
            {
                "at": iso_utc(c.at),
                "kwh": _kwh(c.wh),
                "amount": to_decimal(c.amount),
                "reason": c.reason,
            }
            for c in issued.corrections
        ],
    }


def write_csv(bills: Iterable[IssuedBill], labels: Labels, out: TextIO) -> None:
    def harmless(name: str) -> str:
        """A label is the only free text here, and a spreadsheet would run one that is a formula."""
        label = labels(name)
        return "'" + label if label.lstrip().startswith(("=", "+", "-", "@")) else label

    writer = csv.DictWriter(out, COLUMNS, lineterminator="\n")
    writer.writeheader()
    writer.writerows(summary(each, harmless) for each in bills)


def bill_table(bills: Iterable[IssuedBill], zones: Mapping[str, tzinfo]) -> Table:
    rows = (
        (
            each.charger,
            each.bill.session,
            show_time(each.bill.metering.left_at or 0, zones.get(each.market, UTC)),
            kwh(each.wh),
            f"{show(each.due, each.bill.terms.currency)} {each.bill.terms.currency}",
            remarks(each),
        )
        for each in bills
        if not each.empty
    )
    return table(("Charger", "Session", "Left", ">kWh", ">Total", "Check"), rows)


def dividend_rows(
    market: MarketSettings, found: Iterable[MonthlyDividend]
) -> list[dict[str, object]]:
    """A month's sum is rounded once, here."""
    name, currency = market.name, market.currency
    rows = (
        (name, e.month, e.household, Decimal(show(e.amount, currency)), currency) for e in found
    )
    return [dict(zip(DIVIDEND_COLUMNS, row, strict=True)) for row in rows]


def write_dividends_csv(rows: Iterable[dict[str, object]], out: TextIO) -> None:
    writer = csv.DictWriter(out, DIVIDEND_COLUMNS, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)


def _kwh(wh: int) -> Decimal:
    return Decimal(wh) / 1000
