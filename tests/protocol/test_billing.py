"""Prices are in cents a kWh here, and the standard rate is 30."""

from hypothesis import given
from hypothesis import strategies as st

from protocol.billing import SMALLEST_LINE_WH, draw_up, is_empty
from protocol.messages import Leg, Metering, Reading, SlotShare, Spell
from protocol.terms import Terms

TERMS = Terms(currency="EUR", standard_rate=300_000, rate=4)
HOUR, CENT = 3600, 10_000
PRICES = {0: [20, 40], 1: [10, 15], 2: [5, 6]}


def leg(start, end, watts=3000, from_wh=0):
    return Leg(0, round(start * HOUR), round(end * HOUR), watts, from_wh)


def bill_for(legs, wh, outside_wh=0, left=3, spells=(), shared=(), prices=PRICES):
    """All of the energy flows in the first hour."""
    metering = Metering(
        plugged_at=0,
        start_wh=0,
        readings=(Reading(HOUR, wh + outside_wh, outside_wh),),
        left_at=round(left * HOUR),
        legs=tuple(legs),
        spells=tuple(spells),
    )
    per_unit = {slot: [3 * CENT * each for each in tiers] for slot, tiers in prices.items()}
    return draw_up("s", TERMS, metering, 0, 2, per_unit, shared)


def shown(lines):
    return [(line.wh, line.price / (3 * CENT)) for line in lines]


def test_a_leg_takes_its_cheapest_room_whenever_its_energy_flowed():
    bill = bill_for([leg(0, 3, 4000)], 5000)
    assert shown(bill.units) == [(1000, 10), (3000, 5), (1000, 6)]
    assert bill.total == (10 + 15 + 6) * CENT


def test_a_leg_cannot_use_the_room_of_another():
    bill = bill_for([leg(0, 1), leg(1, 3, from_wh=2000)], 3000)
    assert shown(bill.units) == [(2000, 20), (1000, 5)]


def test_room_ends_when_the_car_leaves():
    assert shown(bill_for([leg(0, 3)], 3000, left=2.5).units) == [(1500, 10), (1500, 5)]


def test_a_claimed_power_buys_no_room_above_the_cap():
    assert shown(bill_for([leg(1, 3, 50_000)], 13_000).units) == [(1000, 10), (3000, 5), (9000, 6)]


def test_energy_beyond_the_room_costs_the_legs_dearest_price():
    assert shown(bill_for([leg(1, 3)], 7000).units) == [(4000, 10), (3000, 5)]


def test_a_tier_that_the_household_has_had_is_not_lent_again():
    bill = bill_for([leg(0, 3)], 3000, shared=[SlotShare(2, (2000,))])
    assert shown(bill.units) == [(1000, 5), (2000, 6)]


def test_outside_energy_costs_the_higher_of_the_standard_rate_and_its_own_tier():
    bill = bill_for([], 0, 2000, spells=[Spell("charge_now", 4000, 0)])
    assert shown(bill.outside) == [(1500, 30), (500, 40)]


def test_each_cause_has_its_line():
    spells = [Spell("failsafe", 1380, 0), Spell("charge_now", 3000, 700)]
    lines = bill_for([], 0, 2000, spells=spells).outside
    assert {line.cause: line.wh for line in lines} == {"failsafe": 700, "charge_now": 1300}


def test_energy_with_no_leg_is_outside_the_auction():
    bill = bill_for([], 1000)
    assert (bill.units, shown(bill.outside)) == ((), [(1000, 30)])
    assert bill.outside[0].cause == "uncommanded"


def test_a_small_line_joins_the_nearest_price_and_brings_its_amount():
    (line,) = bill_for([leg(0, 3)], 3049).units
    assert (line.wh, line.amount) == (3049, 15 * CENT + 4900)
    assert shown(bill_for([leg(0, 3)], 3050).units) == [(50, 10), (3000, 5)]


def test_a_negative_price_pays_the_driver():
    assert bill_for([leg(0, 1)], 2000, prices={0: [-5]}).total == -10 * CENT


def test_a_few_watt_hours_make_an_empty_bill():
    assert is_empty(bill_for([leg(0, 3)], 4))
    assert not is_empty(bill_for([leg(0, 3)], 500))


@given(
    st.lists(st.integers(0, 120) | st.integers(0, 9000), min_size=3, max_size=3),
    st.floats(0, 3),
    st.integers(1400, 22_000),
)
def test_every_watt_hour_is_billed_once_and_no_line_is_tiny(energy, cut, watts):
    first, second, outside = energy
    bill = bill_for([leg(0, cut, watts), leg(cut, 3, watts, first)], first + second, outside)
    lines = bill.units + bill.outside
    assert bill.billed_wh == sum(energy)
    assert len(lines) <= 1 or min(line.wh for line in lines) >= SMALLEST_LINE_WH
