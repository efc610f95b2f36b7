"""The current that a plan counts on behind a fuse."""

import math

import pytest

from charger_agent.logic.headroom import Headroom
from charger_agent.logic.home import Wiring


@pytest.mark.parametrize(
    ("spells", "usual"),
    [
        pytest.param([(300, math.inf)], None, id="no limit"),
        pytest.param([(1, 23)], 23, id="just started"),
        pytest.param([(300, 23), (60, 10)], 23, id="an oven"),
        pytest.param([(300, 23), (240, 10)], 10, id="a heat pump for hours"),
        pytest.param([(300, 10), (3, 23)], 10, id="a short break"),
        pytest.param([(300, 10), (10, 23)], 23, id="a load that has ended"),
        pytest.param([(10, 22), (20, 23)] * 10, 22, id="a fridge"),
        pytest.param([(300, 0)], None, id="no room at all"),
    ],
)
def test_the_usual_current(spells, usual):
    headroom = Headroom(Wiring(max_amps=32))
    by_minute = [amps for minutes, amps in spells for _ in range(minutes)]
    for minute, amps in enumerate(by_minute):
        headroom.see(60 * minute, 230 * amps)
    assert headroom.usual_amps == usual
