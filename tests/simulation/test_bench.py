import pytest

from protocol.parsing import InputError
from simulation.bench import charger


@pytest.mark.parametrize(
    ("option", "words"),
    [
        ({"kw": float("nan")}, "--kw"),
        ({"battery_kwh": 0}, "--battery-kwh"),
        ({"battery_kwh": 10, "stored_kwh": 11}, "--stored-kwh: expected 0 to 10"),
    ],
)
def test_an_impossible_car_is_refused(option, words):
    with pytest.raises(InputError, match=words):
        charger("keba", tcp="127.0.0.1:0", **option)
