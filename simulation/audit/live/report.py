"""The live audit's result, for people and as JSON."""

import math
from collections import Counter
from collections.abc import Iterator

from protocol.money import show, to_decimal
from simulation.audit.live.deeds import clock, habit_words
from simulation.audit.live.night import Outcome
from simulation.audit.live.search import LiveAudit, Try
from simulation.audit.live.street import Driver, Street

TOLERANCE = "half a cent for each bill, and the worth of a late stop (50 Wh)"


def live_line(mechanism: str, audit: LiveAudit) -> dict[str, object]:
    costliest = audit.costliest
    return {
        "mechanism": mechanism,
        "tries": audit.tries,
        "profitable": audit.profitable.total(),
        "by_kind": dict(_by_kind(audit.profitable)),
        "underpaid": audit.underpaid.total(),
        "underpaid_by_kind": dict(_by_kind(audit.underpaid)),
        "best": audit.best and _entry(audit.best),
        "operator_loss": to_decimal(costliest.operator_loss if costliest else 0),
        "costliest": costliest and _entry(costliest),
    }


def live_text(audit: LiveAudit) -> Iterator[str]:
    if best := audit.best:
        yield f"{audit.profitable.total():,} of {audit.tries:,} lies paid. They used:"
        yield from _kind_lines(audit.profitable)
        yield f"The best gains {_money(best.gain)} by {' and '.join(best.lie.kinds)}."
        yield from (f"  {line}" for line in _account(best))
    else:
        yield f"No profitable lie in {audit.tries:,} tries."
    yield f"A lie pays if it gains more than {TOLERANCE}."
    if audit.underpaid:
        yield f"{audit.underpaid.total():,} bills were well below the energy's cost. They used:"
        yield from _kind_lines(audit.underpaid)
    else:
        yield "No bill was well below the energy's cost."
    if worst := audit.costliest:
        yield (
            f"The most that a driver cost the operator is {_money(worst.operator_loss)}, "
            f"by {' and '.join(worst.lie.kinds)}."
        )
        if worst is not best:
            yield from (f"  {line}" for line in _account(worst))
    else:
        yield "No driver cost the operator anything."


def _by_kind(lies: Counter[tuple[str, ...]]) -> list[tuple[str, int]]:
    return Counter(kind for kinds in lies.elements() for kind in kinds).most_common()


def _kind_lines(lies: Counter[tuple[str, ...]]) -> list[str]:
    return [f"  {count:6,}  {kind}" for kind, count in _by_kind(lies)]


def _entry(one: Try) -> dict[str, object]:
    return {
        "gain": to_decimal(one.gain),
        "tolerance": to_decimal(one.tolerance),
        "operator_loss": to_decimal(one.operator_loss),
        "kinds": one.lie.kinds,
        "account": list(_account(one)),
    }


def _account(one: Try) -> Iterator[str]:
    street = one.street
    yield f"Prices:     {' '.join(map(_money, street.prices))}, by the hour from 00:00"
    yield f"Market:     {_market(street)}"
    yield from (f"Neighbour:  {_driver(each)}" for each in street.neighbours)
    yield f"Driver:     {_driver(street.subject)}"
    if one.lie.habit != street.subject.habit:
        yield f"Says:       {habit_words(one.lie.habit)}"
    yield f"Does:       {'; '.join(map(str, one.lie.deeds))}"
    yield f"Truthful:   {_outcome(one.truthful)}"
    yield f"Lying:      {_outcome(one.lying)}"


def _market(street: Street) -> str:
    supply = street.settings.supply
    parts = [f"standard rate {_money(street.settings.standard_rate)}"]
    if supply.extra_car_cost:
        parts.append(f"extra car cost {_money(supply.extra_car_cost)}")
    for sun in supply.spare_solar:
        parts.append(f"{sun.kw:g} kW of solar, {clock(60 * sun.start)} to {clock(60 * sun.end)}")
    return ", ".join(parts)


def _driver(driver: Driver) -> str:
    kind = driver.kind
    car = f"a {kind.kw:g} kW car on {kind.wiring.phases} x {kind.wiring.max_amps} A"
    if driver.room_kwh < math.inf:
        car += f" with room for {driver.room_kwh:g} kWh"
    return f"{car}, home at {clock(driver.plugs_at)}, wants {habit_words(driver.habit)}"


def _outcome(outcome: Outcome) -> str:
    return (
        f"{outcome.wh / 1000:.2f} kWh, worth {_money(outcome.value)}, "
        f"billed {_money(outcome.billed)}, dividend {_money(outcome.dividend)}; "
        f"the operator's margin is {_money(outcome.margin)}, "
        f"less {_money(outcome.dividends)} in dividends"
    )


def _money(amount: int) -> str:
    return show(amount, "EUR")
