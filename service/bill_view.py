"""A bill for people to read, the same at the aggregator and at the charger."""

from collections.abc import Iterator, Sequence
from datetime import tzinfo
from itertools import groupby

from msgspec.structs import replace
from rich.console import Group
from rich.text import Text

from protocol.at_once import cost_at_once
from protocol.billing import Statement
from protocol.messages import Bill, Line
from protocol.money import show
from service.language import _, mark, spoken
from service.local_format import digits, symbol, when
from service.local_time import show_time
from service.terminal import kwh, printable, table

CAUSES = {
    "charge_now": mark("Charge now"),
    "fallback": mark("Must-have energy, with no market"),
    "welcome": mark("Welcome charge"),
    "last_start": mark("In one go, to spare a pause"),
    "solar": mark("From the grid, while a cloud passed"),
    "failsafe": mark("Wallbox's failsafe, while the agent was off"),
    "uncommanded": mark("Drawn against the command"),
}


def cause_label(line: Line) -> str:
    """Why energy was outside the auction."""
    return _(CAUSES.get(line.cause or "", mark("Outside the plan")))


def lines_by_slot(lines: Sequence[Line]) -> list[Line]:
    """A slot's tiers as one line, at their mean price."""
    joined = []
    for _key, group in groupby(sorted(lines, key=_slot_and_cause), _slot_and_cause):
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
    """In English, as exports have it."""
    if differences is None:
        return mark("waiting")
    return mark("DIFFERS") if differences else mark("verified")


def remarks(statement: Statement) -> str:
    """For a list of bills."""
    curtailed, corrected = bool(statement.bill.curtailed_wh), bool(statement.corrections)
    labels = {
        _(check_label(statement.differences)): True,
        _("curtailed"): curtailed,
        _("corrected"): corrected,
    }
    return ", ".join(label for label, holds in labels.items() if holds)


def bill_view(statement: Statement, zone: tzinfo, *, detailed: bool = True) -> Group:
    """`detailed` adds what the charger's check found, which is written for the operator."""
    bill = statement.bill
    terms, metering, currency = bill.terms, bill.metering, bill.terms.currency

    def start(slot: int) -> str:
        return when(terms.start_of(slot), zone)

    def per_kwh(price: int) -> str:
        return digits(show(terms.per_kwh(price), currency, 2))

    def row(what: str, line: Line) -> tuple[str, ...]:
        amount = digits(show(line.amount, currency, 2))
        return what, start(line.slot), digits(kwh(line.wh)), per_kwh(line.price), amount

    charges = [
        *(row(_("As planned"), line) for line in bill.units),
        *(row(cause_label(line), line) for line in bill.outside),
        (_("Total"), "", digits(kwh(bill.billed_wh)), "", digits(show(bill.total, currency))),
    ]
    chosen = {line.slot for line in bill.units}
    menu = [
        (
            start(slot.slot),
            (", " if spoken() == "en" else " / ").join(map(per_kwh, slot.prices)),
            _("used") if slot.slot in chosen else "",
        )
        for slot in bill.prices
        if bill.first_slot <= slot.slot <= bill.last_slot
    ]
    readings = [
        (show_time(each.at, zone), digits(kwh(each.meter_wh)), digits(kwh(each.outside_wh)))
        for each in (metering.opening, *metering.readings)
    ]
    came, left = (show_time(at or 0, zone) for at in (metering.plugged_at, metering.left_at))
    title = _("Session {name}, {start} to {end}", name=bill.session, start=came, end=left)
    notes = [_("Check by the charger: {result}", result=_(check_label(statement.differences)))]
    notes += [*((statement.differences or ()) if detailed else ()), *_notes(statement, zone)]
    rate = f">{currency}/kWh"
    return Group(
        Text(f"{title}\n", "bold"),
        table(("", _("Price of"), ">kWh", rate, f">{currency}"), charges, _("Charges")),
        table((_("From"), rate, ""), menu, _("Prices of the stay")),
        table(
            (_("At"), ">" + _("Meter kWh"), ">" + _("Outside so far")),
            readings,
            _("Meter readings"),
        ),
        Text("\n".join(map(printable, notes))),
    )


def _notes(statement: Statement, zone: tzinfo) -> Iterator[str]:
    bill, currency = statement.bill, statement.bill.terms.currency

    def money(amount: int) -> str:
        return f"{digits(show(amount, currency))} {symbol(currency)}"

    for start, end, watts in leg_spans(bill):
        yield _(
            "The lowest prices were picked from {start} to {end}, at up to {kw} kW.",
            start=when(start, zone),
            end=when(end, zone),
            kw=digits(watts / 1000, ".3g"),
        )
    if own_wh := bill.metering.own_wh:
        energy = f"{digits(kwh(own_wh))} kWh"
        yield _("The car also got {energy} of your own solar power, which is free.", energy=energy)
        yield _("Your own solar power is left out of these readings.")
    if bill.curtailed_wh:
        yield _(
            "Curtailed: the feeder was full, so {kwh} kWh that you would "
            "have bought went to drivers who valued it more. You do not pay for it.",
            kwh=digits(bill.curtailed_wh / 1000, "g"),
        )
    for entry in statement.corrections:
        yield _(
            "Corrected by {amount} on {day}: {reason}",
            amount=money(entry.amount),
            day=show_time(entry.at, zone),
            reason=entry.reason,
        )
    if statement.corrections:
        yield _("It now comes to {amount}.", amount=money(statement.due))
    if (at_once := cost_at_once(statement)) is not None:
        gap = at_once - statement.due
        told = {"cost": money(at_once), "gap": money(abs(gap))}
        if gap < 0:
            yield _("Charging at once would have been cheaper: {cost}, or {gap} less.", **told)
        else:
            yield _("Charging at once would have cost {cost}, so you saved {gap}.", **told)
