"""What a price is for, and in which money: EUR/MWh, p/kWh, 円/kWh and the like."""

import re
from dataclasses import dataclass, field
from decimal import Decimal

from aggregator.tables.numbers import CURRENCY_CODES
from aggregator.tables.table import fold, words

_CURRENCIES = {code.lower(): code for code in CURRENCY_CODES}
_CURRENCIES |= {"euro": "EUR", "yen": "JPY", "€": "EUR", "£": "GBP", "円": "JPY", "¥": "JPY"}
_PENCE = {"p", "pence", "penny", "gbx", "pp", "ppkwh"}
_HUNDREDTHS = re.compile(
    r"(eur|euro|us)?(c|cts?|cents?)|centimes?|c[eéê]ntimos?|cent[eé]sim[io]s?|centavos?|centen"
    r"|[øöo]re|rp|rappen|snt|gr|grosz[ey]?"
)
_REGION = re.compile(r"(?i)(region|zone|area)[ _]+[a-z](?![a-z]| ?/|[ _]per)")
_MAIN_PER_ENERGY = re.compile(
    rf"(?i)([€£$]|(?<![a-z])({'|'.join(CURRENCY_CODES)}|euro|kr))(?: ?/ ?|[ _]per[ _]|_)[km]wh"
)
_ASIDE = re.compile(r"\b[A-Z]{1,2}\b(?![€£$])|\d ?[^\W\d_]+")
"""An area's code, or an amount: "Price GR (EUR/kWh) with a fee of 2 ct" is in euros."""
_MAIN_UNITS = {"kr", "kroner", "kronor", "zł", "kč", "dollars"}
_COINS = {
    "[øöo]re|kr|kron[eo]r": ("DKK", "ISK", "NOK", "SEK"),
    "rp|rappen": ("CHF",),
    "gr|grosz[ey]?|zł": ("PLN",),
}
_NOT_HUNDREDTHS = {"price", "preis", "pris", "prijs", "prix", "cost", "rate", "currency"}


@dataclass(frozen=True)
class Unit:
    """Any part may be unknown."""

    energy: str | None = None
    hundredths: bool | None = None
    currency: str | None = None
    among: tuple[str, ...] = field(default=(), compare=False)
    """With no currency, those that have a coin of this name."""

    def __or__(self, other: "Unit") -> "Unit":
        """This one, with its unknown parts from `other`."""
        hundredths = other.hundredths if self.hundredths is None else self.hundredths
        currency, among = self.currency or other.currency, self.among or other.among
        return Unit(self.energy or other.energy, hundredths, currency, among)

    def contradicts(self, other: "Unit") -> bool:
        return self | other != other | self

    def __str__(self) -> str:
        money = self.currency or "the main currency unit"
        return f"{'hundredths of ' if self.hundredths else ''}{money} per {self.energy}"

    @property
    def divisor(self) -> Decimal:
        return Decimal((1000 if self.energy == "MWh" else 1) * (100 if self.hundredths else 1))


def unit_in(text: str) -> Unit:
    folded = fold(text)
    energy = "MWh" if "mwh" in folded else "kWh" if "kwh" in folded else None
    text = _REGION.sub(" ", text.replace("GBp", "pence"))
    found = _words_in(text) | set(re.findall("[€£円¥]", folded))
    found |= set(re.findall(r"(?<=price)[a-z]{3}$", folded))
    currency = next((code for word, code in _CURRENCIES.items() if word in found), None)
    small = found
    if _MAIN_PER_ENERGY.search(text):
        small = set() if energy == "MWh" else _words_in(_ASIDE.sub(" ", text))
    # A lone letter is money only beside a unit of energy: "Tariff C" is not cents.
    elif energy is None and not re.search(r"^[pc]$|[(\[][pc][)\]]", folded):
        small = found - {"p", "c"}
    among = next((v for k, v in _COINS.items() if any(re.fullmatch(k, w) for w in small)), ())
    if small & _PENCE or any(map(_HUNDREDTHS.fullmatch, small)) or "¢" in folded:
        return Unit(energy or "kWh", True, "GBP" if small & _PENCE else currency, among)
    if currency or found & _MAIN_UNITS:
        return Unit(energy, False, currency, among)
    money = re.search(r"([^\W\d_]+)\.? ?/ ?(?i:[km]wh)", text)
    if money and fold(money[1]) not in _NOT_HUNDREDTHS and not re.fullmatch("[A-Z]{3}", money[1]):
        return Unit()  # It may be a hundredth that we do not know.
    return Unit(energy, False if "$" in folded else None)


def _words_in(text: str) -> set[str]:
    return words(re.sub("(?i)[km]wh", " ", text))
