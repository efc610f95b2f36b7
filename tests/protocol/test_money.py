from decimal import Decimal

import pytest

from protocol.money import Amount, round_to_minor_unit, to_decimal


@pytest.mark.parametrize(
    ("raw", "millionths"),
    [(40, 40_000_000), ("0.25", 250_000), (Decimal("-0.000001"), -1), (0.1 + 0.2, 300_000)],
)
def test_amounts_are_exact(raw, millionths):
    assert Amount.parse(raw) == millionths


@pytest.mark.parametrize(
    "raw", ["nan", "inf", "1e400", "1e999999999", "0.0000005", True, None, "1,5"]
)
def test_what_is_no_amount(raw):
    with pytest.raises(ValueError, match=r"finite|too large|six decimals"):
        Amount.parse(raw)


@pytest.mark.parametrize(
    ("amount", "currency", "rounded"),
    [
        (1_005_000, "EUR", "1.01"),
        (-1_005_000, "EUR", "-1.01"),
        (1_499_999, "JPY", "1"),
        (1_234_500, "KWD", "1.235"),
    ],
)
def test_a_total_is_rounded_to_the_minor_unit(amount, currency, rounded):
    assert to_decimal(round_to_minor_unit(amount, currency)) == Decimal(rounded)
