"""A column of numbers, with a decimal point or a decimal comma."""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal

from protocol.parsing import InputError

MISSING = frozenset(
    ["", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "n/a", "n/e", "na", "#n/a", "nan", "null", "none"]
) | {"unavailable", "unknown"}

CURRENCY_CODES = (
    *("EUR", "GBP", "USD", "JPY", "DKK", "SEK", "NOK", "CHF", "PLN", "CZK", "HUF", "RON", "BGN"),
    *("UAH", "RSD", "MKD", "AUD", "NZD", "CAD"),
)

_MONEY = "|".join([*CURRENCY_CODES, r"[€£$¥円]|euros?|yen|kr\.?|zł|kč"])
_WITH_UNIT = re.compile(
    rf"([-+\N{{MINUS SIGN}}(]?) ?({_MONEY})? ?([-+\N{{MINUS SIGN}}(]?[\d.,][\d.,' ]{{0,40}}\)?) ?"
    rf"((?:{_MONEY}|p|pence|¢|ct?|cents?|[øö]re|rp\.?)?(?: ?(?:/|per) ?[km]wh)?|[km]?wh?)(\)?)",
    re.IGNORECASE,
)
_SIGNS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--", " '€£$¥円")
_NUMBER = re.compile(r"[-+]?(\d[\d.,]{0,40}|[.,]\d{1,40})([eE][-+]?\d{1,2})?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}


class DoubtfulMarkError(InputError):
    """A point or comma could be a decimal mark, or could stand between thousands."""

    def __init__(self, number: str) -> None:
        mark, other = ("point", "comma") if "." in number else ("comma", "point")
        self.question = f"is the {mark} in {number} a decimal mark?"
        super().__init__(f"{self.question} Give --decimal {mark} or {other}")


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(_clean(text)))


def split_unit(text: str) -> tuple[str, str]:
    """`25.3p` as 25.3 and p. Any other text comes back whole, with no unit."""
    if text[-1:].isdecimal() and text[0].isdecimal():
        return text, ""
    if not (match := _WITH_UNIT.fullmatch(unicodedata.normalize("NFKC", text))):
        return text, ""
    sign, before, number, after, bracket = match.groups("")
    return sign + number.strip() + bracket, f"{before} {after}".strip()


def read_numbers(
    texts: Sequence[str], lines: Sequence[int], separator: str, mark: str | None = None
) -> list[Decimal | None]:
    """None stands for a missing value. `mark` is the decimal mark, if the user has named it."""
    cleaned = [_clean(text) for text in texts]
    mark = mark or _decimal_mark(cleaned, separator)
    numbers: list[Decimal | None] = []
    for line, text, clean in zip(lines, texts, cleaned, strict=True):
        number = _number(clean, mark)
        if number is None and text.lower() not in MISSING:
            raise InputError(f"line {line}: {text[:40]!r} is not a number")
        numbers.append(number)
    return numbers


def _clean(text: str) -> str:
    text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
    # Accountants write -3 as (3) or as 3-.
    return "-" + text.strip("()-") if text.endswith((")", "-")) else text


def _number(text: str, mark: str) -> Decimal | None:
    if not _NUMBER.fullmatch(text):
        return None
    if (other := _OTHER[mark]) in text:
        whole, point, fraction = text.partition(mark)
        if _GROUPED[other].fullmatch(whole):
            text = whole.replace(other, "") + point + fraction
    text = text.replace(",", ".")
    return Decimal(text) if text.count(".") < 2 else None


def _decimal_mark(texts: Sequence[str], separator: str) -> str:
    doubtful = None
    for text in texts:
        last = max(".,", key=text.rfind)
        if last in text and _NUMBER.fullmatch(text):
            if not _GROUPED[last].fullmatch(text):
                return last
            doubtful = text
    if doubtful is None:
        return "."
    # Beside whole numbers, in a file that avoids commas, 1.020 may well be a thousand and twenty.
    among_hundreds = separator == ";" and any(re.fullmatch(r"-?\d{3}", text) for text in texts)
    if among_hundreds or ("," in doubtful and separator != ";"):
        raise DoubtfulMarkError(doubtful)
    return "." if "." in doubtful else ","
