"""What a price is for, and in which money: EUR/MWh, p/kWh, 円/kWh and the like."""

import re
from dataclasses import dataclass
from decimal import Decimal

from aggregator.tables.numbers import CURRENCY_CODES
from aggregator.tables.table import fold, words

_CURRENCIES = {code.lower(): code for code in CURRENCY_CODES}
_CURRENCIES |= {"euro": "EUR", "yen": "JPY", "€": "EUR", "£": "GBP", "円": "JPY", "¥": "JPY"}
_PENCE = {"p", "pence", "penny", "gbx", "pp", "ppkwh"}
_HUNDREDTHS = re.compile(
    r"(eur|euro|us)?(c|cts?|cents?)|centimes?|c[eé]ntimos?|[øöo]re|rp|rappen|snt|gr"
)
_MAIN_UNITS = {"kr", "kroner", "kronor", "zł", "kč", "dollars"}
_NOT_HUNDREDTHS = {"price", "preis", "pris", "prijs", "prix", "cost", "rate", "currency"}


@dataclass(frozen=True)
class Unit:
    """Any part may be unknown."""

    energy: str | None = None
    hundredths: bool | None = None
    currency: str | None = None

    def __or__(self, other: "Unit") -> "Unit":
        """This one, with its unknown parts from `other`."""
        hundredths = other.hundredths if self.hundredths is None else self.hundredths
        return Unit(self.energy or other.energy, hundredths, self.currency or other.currency)

    def contradicts(self, other: "Unit") -> bool:
        return self | other != other | self

    def __str__(self) -> str:
        money = self.currency or "the main currency unit"
        return f"{'hundredths of ' * bool(self.hundredths)}{money} per {self.energy}"

    @property
    def divisor(self) -> Decimal:
        return Decimal((1000 if self.energy == "MWh" else 1) * (100 if self.hundredths else 1))


def unit_in(text: str) -> Unit:
    folded = fold(text)
    energy = "MWh" if "mwh" in folded else "kWh" if "kwh" in folded else None
    text = text.replace("GBp", "pence")
    found = words(re.sub("(?i)[km]wh", " ", text)) | set(re.findall("[€£円¥]", folded))
    found |= set(re.findall(r"(?<=price)[a-z]{3}$", folded))
    currency = next((code for word, code in _CURRENCIES.items() if word in found), None)
    # A lone letter is money only beside a unit of energy: "Region C" is not cents.
    if energy is None and not re.search(r"^[pc]$|[(\[][pc][)\]]", folded):
        found -= {"p", "c"}
    if found & _PENCE or any(map(_HUNDREDTHS.fullmatch, found)) or "¢" in folded:
        return Unit(energy or "kWh", True, "GBP" if found & _PENCE else currency)
    if currency or found & _MAIN_UNITS:
        return Unit(energy, False, currency)
    money = re.search(r"([^\W\d_]+)\.? ?/ ?(?i:[km]wh)", text)
    if money and fold(money[1]) not in _NOT_HUNDREDTHS and not re.fullmatch("[A-Z]{3}", money[1]):
        return Unit()  # It may be a hundredth that we do not know.
    return Unit(energy, False if "$" in folded else None)
