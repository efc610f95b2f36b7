"""Money is an integer count of millionths of the currency unit, rounded once, on a bill's total."""

from decimal import ROUND_HALF_UP, Decimal, InvalidOperation
from typing import Final, Self

MILLION: Final = 1_000_000
LARGEST: Final = 10**9 * MILLION
"""Sums of thousands of such amounts still fit the kernels' 64 bits."""

# ISO 4217 currencies whose minor unit is not a hundredth.
_NO_DECIMALS = "BIF CLP DJF GNF ISK JPY KMF KRW PYG RWF UGX VND VUV XAF XOF XPF"
_THREE_DECIMALS = "BHD IQD JOD KWD LYD OMR TND"
_DECIMALS = dict.fromkeys(_NO_DECIMALS.split(), 0) | dict.fromkeys(_THREE_DECIMALS.split(), 3)


class Amount(int):
    """Millionths, read from a plain number such as 40 or 0.25."""

    @classmethod
    def parse(cls, raw: object) -> Self:
        number = parse_number(raw)
        if number.copy_abs() > LARGEST // MILLION:
            raise ValueError(f"{number:.3g} is too large: the limit is {LARGEST // MILLION:,}")
        millionths = to_millionths(number)
        # What binary floats leave behind, as in 0.30000000000000004, is no seventh decimal.
        if abs(number * MILLION - millionths) > Decimal("0.01"):
            raise ValueError(f"{number} has more than six decimals")
        return cls(millionths)


def parse_number(raw: object) -> Decimal:
    try:
        if isinstance(raw, int | float | str | Decimal) and not isinstance(raw, bool):
            number = Decimal(str(raw))
            if number.is_finite():
                return number
    except InvalidOperation:
        pass
    raise ValueError(f"expected a finite number such as 12.5, got {str(raw)[:40]}")


def to_millionths(number: Decimal) -> int:
    return int((number * MILLION).to_integral_value(ROUND_HALF_UP))


def to_decimal(amount: int) -> Decimal:
    """The exact amount in the currency unit, with no trailing zeros."""
    return Decimal(amount) / MILLION


def share(amount: int, part: int, whole: int) -> int:
    """`amount * part / whole`, with halves rounded away from zero."""
    size = (2 * abs(amount) * part + whole) // (2 * whole)
    return size if amount >= 0 else -size


def decimals(currency: str) -> int:
    return _DECIMALS.get(currency, 2)


def round_to_minor_unit(amount: int, currency: str) -> int:
    minor_unit: int = MILLION // 10 ** decimals(currency)
    return share(amount, 1, minor_unit) * minor_unit


def show(amount: int, currency: str, extra_decimals: int = 0) -> str:
    """An amount for people to read, without the currency's name."""
    return f"{to_decimal(amount):.{decimals(currency) + extra_decimals}f}"
