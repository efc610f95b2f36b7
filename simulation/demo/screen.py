"""The demo in the terminal: the street as it lives, and the day's results."""

from rich.console import Group
from rich.table import Table
from rich.text import Text

from charger_agent.logic.pacing import TRIAL_WH
from protocol.money import show
from service.bill_view import check_label
from service.local_time import show_time
from service.terminal import kwh, table
from simulation.demo.results import Results
from simulation.demo.street import Home, Neighbourhood, Street

MAX_ROWS = 24

_BARS = "▁▂▃▄▅▆▇█"


def headline(street: Street) -> Text:
    clock = show_time(street.clock.now(), street.cast.zone, "%a %d %b %Y, %H:%M")
    cars = sum(home.wallbox.car is not None for home in street.homes)
    load = street.watts / 1000
    return Text(f"{clock}   {cars} plugged in, drawing {load:.0f} kW", "bold")


def street_view(street: Street) -> Group:
    cast, terms, now = street.cast, street.settings.markets[0].terms, street.clock.now()
    slots = range(terms.slot_at(cast.opens) + 1, terms.slot_at(street.closes) + 1)
    grid = Table.grid(padding=(0, 2))
    for side in ("left", "left", "right", "left"):
        grid.add_column(justify=side, no_wrap=True)
    hours = "".join(
        show_time(terms.start_of(slot), cast.zone, "%H").ljust(6) for slot in slots[::3]
    )
    grid.add_row("", hours[: 2 * len(slots)], "kWh", "", style="dim")
    grid.add_row("price", _price_bars(street, slots), "", "")
    for home in street.homes[:MAX_ROWS]:
        energy = f"{home.metered_wh / 1000:.1f}"
        grid.add_row(home.resident.name, _timeline(street, home, slots), energy, _doing(home, now))
    if (hidden := len(street.homes) - MAX_ROWS) > 0:
        grid.add_row("", f"and {hidden} more homes", "", "", style="dim")
    legend = Text.assemble(("██", "green"), " charged   ", ("──", "cyan"), " plugged in")
    return Group(headline(street), Text(), grid, Text(), legend)


def _price_bars(street: Street, slots: range) -> Text:
    prices = [costs.costs[-1] for costs in map(street.supply, slots)]
    low, span = min(prices), max(prices) - min(prices) or 1
    return Text("".join(2 * _BARS[7 * (price - low) // span] for price in prices), "yellow")


def _timeline(street: Street, home: Home, slots: range) -> Text:
    terms, resident = street.settings.markets[0].terms, home.resident
    stayed = range(terms.slot_at(resident.arrives), terms.slot_at(resident.leaves) + 1)
    line = Text()
    for slot in slots:
        if home.energy[slot] > TRIAL_WH:
            line.append("██", "green")
        elif slot in stayed and max(terms.start_of(slot), resident.arrives) <= street.clock.now():
            line.append("──", "cyan")
        else:
            line.append("  ")
    return line


def _doing(home: Home, now: float) -> Text:
    if home.wallbox.car is None:
        return Text("out" if now < home.resident.arrives else "left", "dim")
    if power := home.wallbox.power_w:
        return Text(f"charging {power / 1000:.1f} kW", "green")
    return Text(f"leaves at {home.resident.by}")


def results_view(street: Neighbourhood, results: Results) -> Group:
    currency = street.cast.currency
    money = "" if currency == "XXX" else f" {currency}"
    residents = {home.resident.name: home.resident for home in street.homes}
    rows = []
    for each in results.bills:
        resident, bill = residents[each.charger], each.bill
        wish = f"{resident.must_kwh} kWh up to {resident.must_price:f}"
        if resident.extra_kwh:
            wish += f", +{resident.extra_kwh} up to {resident.extra_price:f}"
        amount = sum(line.amount for line in bill.units + bill.outside)
        per_kwh = show(amount * 1000 // bill.billed_wh, currency, 1) if bill.billed_wh else ""
        total, check = show(bill.total, currency), check_label(each.differences)
        car = f"{resident.watts / 1000:.2g}"
        rows.append((each.charger, car, wish, kwh(bill.billed_wh), per_kwh, total, check))
    headings = ("Home", ">kW", "Asked for", ">kWh", ">per kWh", f">Bill{money}", "Agent")

    def amount_of(millionths: int) -> str:
        return show(millionths, currency) + money

    cost, at_once, gauge = results.cost, results.cost_at_once, results.gauge
    saving = f" ({1 - cost / at_once:.0%} less)" if 0 <= cost < at_once else ""
    lines = [
        f"Energy   {kwh(results.metered_wh)} kWh metered; {results.verified} of "
        f"{results.sessions} bills verified by their agents",
        f"Needs    {results.served} of {len(street.homes)} cars got their must-have energy",
        f"Cost     {amount_of(cost)}, against {amount_of(at_once)} for charging at once{saving}",
        f"Peak     {results.peak_wh / 1000:.0f} kWh in an hour, against "
        f"{results.peak_wh_at_once / 1000:.0f} for charging at once",
        f"Limit    {gauge.limit_watts / 1000:.1f} kW; the meters, less solar, peaked at "
        f"{gauge.peak_watts / 1000:.1f} kW; longest time over: "
        f"{gauge.longest_over_seconds:.0f} s",
        f"Margin   {amount_of(results.revenue - cost)} on bills of {amount_of(results.revenue)}",
        f"Welfare  {results.efficiency:.1%} of the optimum for the same energy, with foresight",
    ]
    return Group(Text(), table(headings, rows, "Bills"), Text("\n".join(lines)))
