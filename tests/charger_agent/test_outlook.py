"""The early warning that the car will be short, and its cause."""

import pytest

from charger_agent.logic.outlook import Shortage, outlook
from charger_agent.wording import warning
from hw.sim.car import Car
from tests.support.world import TERMS, World, costs_by_hour, habit


@pytest.mark.parametrize(
    ("costs", "by", "car", "limit_w", "kwh", "cause"),
    [
        (costs_by_hour([10]), 7, None, 9000, 9, None),
        (costs_by_hour([10, 10, 50]), 7, None, 9000, 3, Shortage.PRICE),
        (costs_by_hour([10, 10, 50], published_until=2), 7, None, 9000, 3, Shortage.PRICE),
        (costs_by_hour([10]), 3, None, 9000, 6, Shortage.TIME),
        (costs_by_hour([10]), 7, Car(stored_wh=60_000), 9000, 9, Shortage.CAR),
        (costs_by_hour([10]), 7, None, 500, 9, Shortage.LIMIT),
    ],
)
def test_the_cause_is_known_early(costs, by, car, limit_w, kwh, cause):
    world = World(costs, a=habit(by))
    home = world.plug_in("a", 0.5, car)
    home.limit_w = limit_w
    world.run_until(1.2)
    expected = outlook(home.session, home.agent.home, TERMS, world.now)
    assert (expected.wh, expected.shortage) == (1000 * kwh, cause)
    advice = warning(expected, home.session.need, "EUR")
    assert ("50.01 EUR" in str(advice)) == (cause is Shortage.PRICE)
