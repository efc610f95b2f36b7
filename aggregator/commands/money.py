"""`bills`, `dividends`, `settle` and `correct`."""

import sys
from datetime import UTC, datetime
from typing import Annotated

import typer

from aggregator.access.enrolment import plain_name
from aggregator.commands.common import (
    DATE,
    DEFAULT_SETTINGS,
    MarketName,
    SettingsFile,
    midnight,
    with_ledger,
    with_ledger_to_read,
)
from aggregator.ledger.bills import BillFilter, find_bills
from aggregator.ledger.chargers import load_chargers
from aggregator.ledger.corrections import add_correction
from aggregator.ledger.dividends import household_names, monthly_dividends
from aggregator.ledger.export import (
    bill_table,
    dividend_rows,
    in_full,
    write_csv,
    write_dividends_csv,
)
from aggregator.ledger.markets import MarketLedger
from aggregator.ledger.orders import order_settlement
from aggregator.market.legs import leaves_at
from aggregator.market.session import MarketSession
from aggregator.market.settlement import Settle
from protocol.messages import LONGEST_SENTENCE, Correction
from protocol.money import Amount, round_to_minor_unit, show
from protocol.parsing import InputError
from service.bill_view import bill_view
from service.clock import open_clock
from service.local_time import show_time
from service.terminal import console, kwh, print_json, printable, table

OVERDUE_SECONDS = 2 * 3600
"""A car may leave most of a slot after its last whole one, and be half an hour late."""

Since = Annotated[datetime | None, typer.Option(formats=DATE, help="The first leaving day.")]


def bills(
    session: Annotated[str | None, typer.Argument(help="Show this one in full.")] = None,
    path: SettingsFile = DEFAULT_SETTINGS,
    market: Annotated[str | None, typer.Option(help="Only this market's.")] = None,
    charger: Annotated[str | None, typer.Option(help="Only this charger's.")] = None,
    since: Since = None,
    until: Annotated[datetime | None, typer.Option(formats=DATE, help="The last one.")] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Export a row for each bill.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Export a list, in full.")] = False,
) -> None:
    """List or export bills. It is safe to run beside `serve`."""
    if as_csv and as_json:
        raise InputError("choose --csv or --json, not both")
    settings, engine = with_ledger_to_read(path)
    zones = {each.name: each.timezone for each in settings.markets}
    zone = zones.get(market or "", settings.markets[0].timezone)
    days = midnight(since, zone), midnight(until, zone, days_later=1)
    chargers = load_chargers(engine)
    if charger is not None and (charger := plain_name(charger)) not in chargers:
        raise InputError(f"--charger: no charger is enrolled as {charger!r}")
    found = list(find_bills(engine, BillFilter(market, charger, session, *days)))

    def labels(name: str) -> str:
        return chargers[name].label if name in chargers else name

    if session is not None and not found:
        raise InputError(f"there is no bill for session {session!r}")
    if as_json:
        print_json([in_full(each, labels) for each in found])
    elif as_csv:
        write_csv(found, labels, sys.stdout)
    elif session is None:
        console().print(bill_table(found, zones) if found else "No bills.")
    else:
        for each in found:
            console().print(bill_view(each, zones.get(each.market, UTC)))


def dividends(
    path: SettingsFile = DEFAULT_SETTINGS,
    market: MarketName = None,
    month: Annotated[datetime | None, typer.Option(formats=["%Y-%m"], help="Only this.")] = None,
    household: Annotated[str | None, typer.Option(help="Only this household's.")] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Export as CSV.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Export as JSON.")] = False,
) -> None:
    """List or export what each household has earned in each month."""
    if as_csv and as_json:
        raise InputError("choose --csv or --json, not both")
    settings, engine = with_ledger_to_read(path)
    chosen = settings.market(market)
    if household is not None:
        with engine.begin() as db:
            known = {*household_names(db, chosen.name)}
        known |= {each.household for each in load_chargers(engine).values()}
        if (household := plain_name(household)) not in known:
            raise InputError(f"--household: no household is enrolled as {household!r}")
    found = monthly_dividends(engine, chosen.name, f"{month:%Y-%m}" if month else None)
    rows = dividend_rows(chosen, (each for each in found if household in (None, each.household)))
    if as_json:
        print_json(rows)
    elif as_csv:
        write_dividends_csv(rows, sys.stdout)
    else:
        cells = [(r["month"], r["household"], f"{r['dividend']} {r['currency']}") for r in rows]
        heads = ("Month", "Household", ">Dividend")
        console().print(
            table(heads, [tuple(map(str, c)) for c in cells]) if rows else "No dividends."
        )


def settle(
    session: Annotated[str | None, typer.Argument(help="With none, list the open ones.")] = None,
    path: SettingsFile = DEFAULT_SETTINGS,
    market: MarketName = None,
    most_kwh: Annotated[float | None, typer.Option("--kwh", help="Bill no more than this.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Even if it seems under way.")] = False,
) -> None:
    """Bill a session from its last readings, when its charger is gone or its readings are held."""
    settings, engine = with_ledger_to_read(path) if session is None else with_ledger(path)
    chosen = settings.market(market)
    state = MarketLedger(engine, chosen.name, chosen.terms).load()
    unbilled = [each for each in (state.sessions if state else ()) if each.bill is None]
    now = open_clock(settings.clock_file).now()
    if session is None:
        rows = [
            (
                s.charger,
                s.id,
                show_time(s.metering.latest.at, chosen.timezone),
                kwh(s.metering.total_wh),
                f"held: {s.held}" if s.held else "under way" if _under_way(s, now) else "overdue",
            )
            for s in unbilled
        ]
        console().print(table(("Charger", "Session", "Last reading", ">kWh", "State"), rows))
        return
    if not (found := [each for each in unbilled if each.id == session]):
        raise InputError(f"{session!r} is billed already, or unknown: `settle` lists the open ones")
    if len(found) > 1:
        raise InputError(f"{len(found)} chargers have an open session called {session!r}")
    if _under_way(found[0], now) and not force:
        raise InputError(
            "its car may still be charging, and its charger "
            "would dispute the bill. If the charger is gone for good, add --force."
        )
    if most_kwh is None and found[0].held:
        raise InputError(f"it is held because {found[0].held}: say what to bill with --kwh")
    if most_kwh is not None and not 0 <= most_kwh <= 1000:
        raise InputError("--kwh: expected 0 to 1000")
    wh = None if most_kwh is None else round(1000 * most_kwh)
    order_settlement(engine, chosen.name, Settle(found[0].charger, session, wh))
    print(f"Ordered. The running aggregator bills it within a second: see `bills {session}`.")


def _under_way(session: MarketSession, now: float) -> bool:
    due = max(leaves_at(session), session.metering.latest.at) + OVERDUE_SECONDS
    return session.live and not session.held and now < due


def correct(
    session: str,
    amount: Annotated[str, typer.Option(help="To add to the bill; negative for a refund.")],
    reason: Annotated[str, typer.Option(help="The driver sees it.")],
    path: SettingsFile = DEFAULT_SETTINGS,
    charger: Annotated[str | None, typer.Option(help="If two have such a session.")] = None,
) -> None:
    """Add a correction to a bill. The bill itself never changes."""
    settings, engine = with_ledger(path)
    if not (found := list(find_bills(engine, BillFilter(charger=charger, session=session)))):
        raise InputError(f"{session!r} is not billed yet, or unknown: `bills` lists the bills")
    if len(found) > 1:
        raise InputError(f"{len(found)} chargers have a bill for {session!r}: give --charger")
    (issued,) = found
    currency = issued.bill.terms.currency
    try:
        rounded = round_to_minor_unit(Amount.parse(amount), currency)
    except ValueError as error:
        raise InputError(f"--amount: {error}") from None
    if not rounded:
        raise InputError(f"--amount: that rounds to {show(0, currency)} {currency}")
    if len(reason := printable(reason)) > LONGEST_SENTENCE:
        raise InputError(f"--reason: too long: the limit is {LONGEST_SENTENCE} characters")
    now = max([int(open_clock(settings.clock_file).now()), *(c.at + 1 for c in issued.corrections)])
    with engine.begin() as db:
        entry = Correction(session, now, 0, rounded, reason)
        add_correction(db, issued.market, issued.charger, entry)
    before, after = (show(issued.due + more, currency) for more in (0, rounded))
    print(f"The bill of {issued.charger} came to {before} {currency}, and now comes to {after}.")
