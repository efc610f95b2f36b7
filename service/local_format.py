"""Numbers, money and dates as the spoken language writes them."""

import re
from datetime import date, datetime, tzinfo
from decimal import Decimal

from protocol import money as amounts
from service.language import spoken

_SEPARATORS = {
    "de": str.maketrans(",.", ".,"),
    "fr": str.maketrans(",.", "\N{NARROW NO-BREAK SPACE},"),
}
_SYMBOLS = {"de": {"EUR": "€"}, "fr": {"EUR": "€"}, "ja": {"JPY": "円"}}
_NAMES = {
    "de": {
        "%A": "Montag Dienstag Mittwoch Donnerstag Freitag Samstag Sonntag",
        "%a": "Mo. Di. Mi. Do. Fr. Sa. So.",
        "%b": "Jan. Feb. März Apr. Mai Juni Juli Aug. Sept. Okt. Nov. Dez.",
        "%B": "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
    },
    "fr": {
        "%A": "lundi mardi mercredi jeudi vendredi samedi dimanche",
        "%a": "lun. mar. mer. jeu. ven. sam. dim.",
        "%b": "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "%B": "janvier février mars avril mai juin juillet août septembre octobre novembre "
        "décembre",
    },
    "ja": {"%A": "月曜日 火曜日 水曜日 木曜日 金曜日 土曜日 日曜日", "%a": "月 火 水 木 金 土 日"},
}
_ORDER = {
    "de": {"%d": "%-d."},
    "fr": {"%d": "%-d"},
    "ja": {
        "%a %d %b %Y": "%Y年%-m月%-d日(%a)",
        "%a %d %b": "%-m月%-d日(%a)",
        "%d %b %Y": "%Y年%-m月%-d日",
        "%d %b": "%-m月%-d日",
        "%B %Y": "%Y年%-m月",
        "%a %d": "%-d日(%a)",
        "%a %H": "%a曜 %H",
        ", ": " ",
    },
}


def number(value: float | Decimal, decimals: int = 0) -> str:
    text = f"{round(Decimal(value), decimals) + 0:,.{decimals}f}"
    return digits(text).replace("-", "\N{MINUS SIGN}")


def digits(value: object, spec: str = "") -> str:
    """`format(value, spec)` with the local separators."""
    return format(value, spec).translate(_SEPARATORS.get(spoken(), {}))


def symbol(currency: str) -> str:
    return _SYMBOLS.get(spoken(), {}).get(currency, currency)


def money(amount: int | Decimal, currency: str) -> str:
    """An `int` is in millionths, and a `Decimal` in the currency unit."""
    exact = amounts.to_decimal(amount) if isinstance(amount, int) else amount
    gap = "" if symbol(currency) == "円" else "\N{NO-BREAK SPACE}"
    return f"{number(exact, amounts.decimals(currency))}{gap}{symbol(currency)}"


def price(millionths: int, currency: str) -> str:
    return number(amounts.to_decimal(millionths), amounts.decimals(currency) + 1)


def kwh(wh: int) -> str:
    return f"{number(wh / 1000, 1)}\N{NO-BREAK SPACE}kWh"


def when(moment: float | str, zone: tzinfo, pattern: str = "%a %H:%M") -> str:
    seconds = datetime.fromisoformat(moment).timestamp() if isinstance(moment, str) else moment
    return calendar(datetime.fromtimestamp(seconds, zone), pattern)


def calendar(day: date, pattern: str) -> str:
    """`strftime`, with the names and the order of an English `pattern` made local."""
    if order := _ORDER.get(spoken()):
        pattern = re.sub("|".join(order), lambda found: order[found[0]], pattern)
    for code, names in _NAMES.get(spoken(), {}).items():
        place = day.weekday() if code in ("%a", "%A") else day.month - 1
        pattern = pattern.replace(code, names.split()[place])
    return day.strftime(pattern.replace("%-d", str(day.day)).replace("%-m", str(day.month)))
