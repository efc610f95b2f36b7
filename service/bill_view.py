"""A bill for people to read, the same at the aggregator and at the charger."""

from collections.abc import Sequence
from datetime import tzinfo
from itertools import groupby

from msgspec.structs import replace
from rich.console import Group
from rich.text import Text

from protocol.billing import Statement
from protocol.messages import Bill, Line
from protocol.money import show
from service.language import _, mark
from service.local_time import show_time
from service.terminal import kwh, printable, table

CAUSES = {
    "charge_now": mark("Charge now"),
    "fallback": mark("Must-have energy, with no market"),
    "welcome": mark("Welcome charge"),
    "last_start": mark("In one go, to spare a pause"),
    "failsafe": mark("Wallbox's failsafe, while the agent was off"),
    "uncommanded": mark("Drawn against the command"),
}


def cause_label(line: Line) -> str:
    """Why energy was outside the auction."""
    return _(CAUSES.get(line.cause or "", mark("Outside the plan")))


def lines_by_slot(lines: Sequence[Line]) -> list[Line]:
    """A slot's tiers as one line, at their mean price."""
    joined = []
    for _, group in groupby(sorted(lines, key=_slot_and_cause), _slot_and_cause):
        parts = list(group)
        wh, amount = sum(each.wh for each in parts), sum(each.amount for each in parts)
        price = round(sum(each.price * each.wh for each in parts) / wh) if wh else parts[0].price
        joined.append(replace(parts[0], wh=wh, price=price, amount=amount))
    return joined


def _slot_and_cause(line: Line) -> tuple[int, str]:
    return line.slot, line.cause or ""


def leg_spans(bill: Bill) -> list[tuple[int, int, int]]:
    """From, until and watts of each time that lent its prices."""
    left_at = bill.metering.left_at or 0
    cap = round(bill.terms.cap_watts)
    return [
        (leg.start, min(leg.end, left_at), min(leg.watts, cap)) for leg in bill.metering.legs or ()
    ]


def check_label(differences: Sequence[str] | None) -> str:
    if differences is None:
        return "waiting"
    return "DIFFERS" if differences else "verified"


def remarks(statement: Statement) -> str:
    """For a list of bills."""
    curtailed, corrected = bool(statement.bill.curtailed_wh), bool(statement.corrections)
    labels = {
        check_label(statement.differences): True,
        "curtailed": curtailed,
        "corrected": corrected,
    }
    return ", ".join(label for label, holds in labels.items() if holds)


def bill_view(statement: Statement, zone: tzinfo) -> Group:
    bill, differences = statement.bill, statement.differences
    terms, metering, currency = bill.terms, bill.metering, bill.terms.currency

    def when(slot: int) -> str:
        return show_time(terms.start_of(slot), zone, "%a %H:%M")

    def per_kwh(price: int) -> str:
        return show(terms.per_kwh(price), currency, 2)

    def row(what: str, line: Line) -> tuple[str, ...]:
        amount = show(line.amount, currency, 2)
        return what, when(line.slot), kwh(line.wh), per_kwh(line.price), amount

    charges = [
        *(row("As planned", line) for line in bill.units),
        *(row(cause_label(line), line) for line in bill.outside),
        ("Total", "", kwh(bill.billed_wh), "", show(bill.total, currency)),
    ]
    chosen = {line.slot for line in bill.units}
    menu = [
        (
            when(slot.slot),
            ", ".join(map(per_kwh, slot.prices)),
            "used" if slot.slot in chosen else "",
        )
        for slot in bill.prices
        if bill.first_slot <= slot.slot <= bill.last_slot
    ]
    readings = [
        (show_time(reading.at, zone), kwh(reading.meter_wh), kwh(reading.outside_wh))
        for reading in (metering.opening, *metering.readings)
    ]
    stay = " to ".join(show_time(at or 0, zone) for at in (metering.plugged_at, metering.left_at))
    notes = [f"Check by the charger: {check_label(differences)}", *(differences or ())]
    for start, end, watts in leg_spans(bill):
        span = " to ".join(show_time(at, zone, "%a %H:%M") for at in (start, end))
        notes.append(f"The lowest prices were picked from {span}, at up to {watts / 1000:.3g} kW.")
    if bill.curtailed_wh:
        notes.append(
            f"Curtailed: the feeder was full, so {bill.curtailed_wh / 1000:g} kWh that you would "
            "have bought went to drivers who valued it more. You do not pay for it."
        )
    for entry in statement.corrections:
        amount = f"{show(entry.amount, currency)} {currency}"
        notes.append(f"Corrected by {amount} on {show_time(entry.at, zone)}: {entry.reason}")
    if statement.corrections:
        notes.append(f"It now comes to {show(statement.due, currency)} {currency}.")
    return Group(
        Text(f"Session {bill.session}, {stay}\n", "bold"),
        table(("", "Price of", ">kWh", f">{currency}/kWh", f">{currency}"), charges, "Charges"),
        table(("From", f">{currency}/kWh", ""), menu, "Prices of the stay"),
        table(("At", ">Meter kWh", ">Outside so far"), readings, "Meter readings"),
        Text("\n".join(map(printable, notes))),
    )
