"""Bills for an agent from before legs."""

from hypothesis import given
from hypothesis import strategies as st

from aggregator.mechanism import payment
from protocol.billing import draw_up
from protocol.messages import Line, Metering, Reading
from protocol.terms import Terms

TERMS = Terms(currency="EUR", standard_rate=300_000)


def bill_for(prices, wh, left_at=None, outside_wh=0):
    left_at = 3600 * len(prices) if left_at is None else left_at
    readings = (Reading(3600, wh, outside_wh),)
    metering = Metering(plugged_at=0, start_wh=0, readings=readings, left_at=left_at)
    return draw_up("s", TERMS, metering, 0, len(prices) - 1, {s: [p] for s, p in enumerate(prices)})


@given(st.lists(st.integers(-(10**6), 10**7), min_size=1, max_size=8), st.data())
def test_whole_units_cost_what_the_mechanism_says(prices, data):
    units = data.draw(st.integers(0, len(prices)))
    assert sum(line.amount for line in bill_for(prices, 3000 * units).units) == payment(
        prices, units
    )


@given(st.integers(0, 20_000), st.integers(3600, 4 * 3600), st.floats(0, 1))
def test_every_watt_hour_is_billed_once(wh, left_at, share_outside):
    assert bill_for([5, 3, 9], wh, left_at, int(wh * share_outside)).billed_wh == wh


def test_a_late_stop_is_part_of_the_last_unit_and_more_is_not():
    assert bill_for([600_000, 900_000], 3050).units == (Line(0, 3050, 600_000, 610_000),)
    assert bill_for([600_000, 900_000], 3051).units[1] == Line(1, 51, 900_000, 15_300)


def test_only_the_total_is_rounded():
    assert bill_for([4000, 4000, 4000], 9000).total == 10_000
