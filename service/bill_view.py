"""A bill for people to read, the same at the aggregator and at the charger."""

from collections.abc import Sequence
from datetime import tzinfo

from rich.console import Group
from rich.text import Text

from protocol.billing import Statement
from protocol.messages import Line
from protocol.money import show
from service.local_time import show_time
from service.terminal import kwh, printable, table


def check_label(differences: Sequence[str] | None) -> str:
    if differences is None:
        return "waiting"
    return "DIFFERS" if differences else "verified"


def remarks(statement: Statement) -> str:
    """For a list of bills."""
    curtailed, corrected = bool(statement.bill.curtailed_wh), bool(statement.corrections)
    return (
        check_label(statement.differences) + ", curtailed" * curtailed + ", corrected" * corrected
    )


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
        *(row(f"Unit {number}", line) for number, line in enumerate(bill.units, 1)),
        *(row("Outside the auction", line) for line in bill.outside),
        ("Total", "", kwh(bill.billed_wh), "", show(bill.total, currency)),
    ]
    chosen = {line.slot for line in bill.units}
    menu = [
        (when(slot.slot), ", ".join(map(per_kwh, slot.prices)), "used" * (slot.slot in chosen))
        for slot in bill.prices
        if bill.first_slot <= slot.slot <= bill.last_slot
    ]
    readings = [
        (show_time(reading.at, zone), kwh(reading.meter_wh), kwh(reading.outside_wh))
        for reading in (metering.opening, *metering.readings)
    ]
    stay = " to ".join(show_time(at or 0, zone) for at in (metering.plugged_at, metering.left_at))
    notes = [f"Check by the charger: {check_label(differences)}", *(differences or ())]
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
        table(("Slot", f">{currency}/kWh", ""), menu, "Prices of the stay"),
        table(("At", ">Meter kWh", ">Outside so far"), readings, "Meter readings"),
        Text("\n".join(map(printable, notes))),
    )
