"""Jinja, with escaping always on."""

import html
from functools import cache

from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from service.bill_view import cause_label, leg_spans, lines_by_slot
from service.language import _, spoken
from service.local_format import calendar, digits, kwh, money, number, price, symbol, when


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
    jinja.filters.update(digits=digits, calendar=calendar, symbol=symbol, bold=bold)
    jinja.filters.update(cause=cause_label, legs=leg_spans, by_slot=lines_by_slot)
    jinja.globals.update(_=translated, language=spoken)
    return jinja


def translated(message: str, /, **values: object) -> Markup:
    """The message is text, and so is each value that is not markup already."""
    text = Markup(html.escape(_(message), quote=False).replace('"', "&quot;"))
    return text.format(**values) if values else text


def bold(text: str) -> Markup:
    return Markup("<b>{}</b>").format(text)


def span(seconds: float) -> str:
    if seconds < 2 * 3600:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.0f} h" if seconds < 2 * 86_400 else f"{seconds / 86_400:.0f} days"
