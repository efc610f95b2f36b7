"""Jinja, with escaping always on."""

from datetime import datetime, tzinfo
from decimal import Decimal
from functools import cache

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined

from protocol import money as amounts
from service.bill_view import cause_label, leg_spans, lines_by_slot
from service.local_time import show_time


@cache
def environment(package: str) -> Environment:
    """Templates from the package's `templates` folder, and the shared ones."""
    loader = ChoiceLoader([PackageLoader(package), PackageLoader("service.web", "shared")])
    jinja = Environment(
        loader=loader,
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    jinja.filters.update(number=number, money=money, price=price, kwh=kwh, when=when, span=span)
    jinja.filters.update(cause=cause_label, legs=leg_spans, by_slot=lines_by_slot)
    return jinja


def number(value: float | Decimal, decimals: int = 0) -> str:
    return f"{round(Decimal(value), decimals) + 0:,.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def money(amount: int | Decimal, currency: str) -> str:
    """An `int` is in millionths, and a `Decimal` in the currency unit."""
    exact = amounts.to_decimal(amount) if isinstance(amount, int) else amount
    return f"{number(exact, amounts.decimals(currency))}\N{NO-BREAK SPACE}{currency}"


def price(millionths: int, currency: str) -> str:
    return number(amounts.to_decimal(millionths), amounts.decimals(currency) + 1)


def kwh(wh: int) -> str:
    return f"{number(wh / 1000, 1)}\N{NO-BREAK SPACE}kWh"


def when(moment: float | str, zone: tzinfo, pattern: str = "%a %H:%M") -> str:
    seconds = datetime.fromisoformat(moment).timestamp() if isinstance(moment, str) else moment
    return show_time(seconds, zone, pattern)


def span(seconds: float) -> str:
    if seconds < 2 * 3600:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.0f} h" if seconds < 2 * 86_400 else f"{seconds / 86_400:.0f} days"
