from dataclasses import replace

import pytest

from aggregator.mechanism import UNAVAILABLE, CostCurve, Report, Supply, exact_prices

CURVE = CostCurve((10, 12), step=3, limit=3)


def test_with_no_cap_a_unit_past_the_limit_is_not_on_sale():
    assert (CURVE.on_sale(5).tolist(), CURVE.cost(4)) == ([10, 12, 15], UNAVAILABLE)


@pytest.mark.parametrize(
    ("changed", "costs"),
    [
        ({}, [10, 12, 15, 75, 75]),
        ({"scarcity": 0}, [10, 12, 15, 15, 15]),
        ({"limit": 0}, [70] * 5),
        ({"limit": None}, [10, 12, 15, 18, 21]),
        ({"alpha": 2}, [20, 24, 30, 90, 90]),
    ],
)
def test_units_past_the_limit_cost_the_cap_more_than_the_last_that_fits(changed, costs):
    curve = replace(CURVE, **{"scarcity": 60} | changed)
    assert curve.on_sale(5).tolist() == [curve.cost(unit) for unit in range(1, 6)] == costs


@pytest.mark.parametrize(("value", "price"), [(40, 40), (1000, 70)])
def test_a_neighbour_raises_a_price_by_no_more_than_the_cap(value, price):
    supply = Supply(0, [CostCurve((10,), limit=1, scarcity=60)])
    neighbour = Report("n", "n", 0, 0, (value,))
    assert exact_prices(0, supply, [neighbour], {None: 1}).tolist() == [[price]]
