from collections import Counter
from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from protocol.menu import Offer, after, cheapest, foot_of_menu, ladder, menu, sold
from protocol.messages import Demand
from protocol.terms import Terms

TERMS = Terms(currency="EUR", standard_rate=300_000)
PRICES = {0: [10, 20, 30, 40], 1: [5, 25], 2: [15]}


def energy(offers):
    return [each.wh for each in offers]


def test_11_kw_uses_three_tiers_and_two_thirds_of_a_fourth():
    assert menu(TERMS, 0, 3600, 11_000, PRICES) == [
        Offer(10, 0, 0, 3000),
        Offer(20, 0, 1, 3000),
        Offer(30, 0, 2, 3000),
        Offer(40, 0, 3, 2000),
    ]


def test_a_part_slot_lends_its_part_of_each_tier():
    assert energy(menu(TERMS, 1800, 4500, 4000, PRICES)) == [1500, 500, 750, 250]


def test_the_last_price_goes_on():
    assert energy(menu(TERMS, 3600, 3 * 3600, 11_000, PRICES)) == [3000, 8000, 11_000]


def test_no_time_no_power_or_no_price_lends_nothing():
    assert menu(TERMS, 100, 100, 3000, PRICES) == []
    assert menu(TERMS, 0, 3600, 0, PRICES) == []
    assert menu(TERMS, 3 * 3600, 4 * 3600, 3000, PRICES) == []


def test_a_tier_is_as_wide_in_a_quarter_hour():
    terms = Terms(currency="EUR", standard_rate=300_000, slot_seconds=900, unit_wh=750)
    assert energy(menu(terms, 0, 900, 4000, PRICES)) == [750, 250]


def test_what_another_charger_has_had_pushes_the_room_up_the_tiers_once():
    shared = {0: [2000]}
    assert menu(TERMS, 0, 1800, 3000, PRICES, shared) == [Offer(20, 0, 1, 1500)]
    assert energy(menu(TERMS, 1800, 3600, 3000, PRICES, shared)) == [1000, 500]


@given(st.lists(st.integers(0, 3 * 3600), min_size=2, max_size=6), st.integers(0, 22_000))
def test_legs_never_have_more_of_the_cheap_tiers_than_the_whole_stay(cuts, watts):
    cuts.sort()
    spare = Counter()
    for offer in menu(TERMS, cuts[0], cuts[-1], watts, PRICES):
        spare[offer.slot, offer.tier] += offer.wh
    for start, end in pairwise(cuts):
        for offer in menu(TERMS, start, end, watts, PRICES):
            spare[offer.slot, offer.tier] -= offer.wh
    for slot, tier in spare:
        assert sum(spare[slot, lower] for lower in range(tier + 1)) >= 0


def test_the_cheapest_room_goes_by_price_and_then_by_time():
    offers = [Offer(9, 0, 0, 100), Offer(5, 2, 0, 100), Offer(5, 1, 0, 100)]
    assert list(cheapest(offers, 150)) == [Offer(5, 1, 0, 100), Offer(5, 2, 0, 50)]
    assert energy(cheapest(offers, 999)) == [100] * 3
    assert list(cheapest(offers, 0)) == []


@given(
    st.lists(st.tuples(st.integers(-2, 6), st.integers(1, 5)), max_size=5),
    st.lists(st.tuples(st.integers(-2, 6), st.integers(0, 8)), max_size=3),
)
def test_each_watt_hour_is_sold_if_its_value_reaches_its_price(rooms, wishes):
    offers = [Offer(price, 0, 0, wh) for price, wh in rooms]
    demands = [Demand(wh, value) for value, wh in sorted(wishes, reverse=True)]
    prices = sorted(each.price for each in offers for _ in range(each.wh))
    values = [each.value for each in demands for _ in range(each.wh)]
    assert sold(offers, demands) == sum(v >= p for v, p in zip(values, prices, strict=False))


def test_energy_that_is_in_meets_the_highest_values_first():
    demands = [Demand(900, 40), Demand(500, 20)]
    assert after(demands, 0) == demands
    assert after(demands, 400) == [Demand(500, 40), Demand(500, 20)]
    assert after(demands, 1000) == [Demand(400, 20)]
    assert after(demands, 1400) == []


@given(
    prices=st.dictionaries(st.integers(0, 5), st.lists(st.integers(-3, 9), max_size=5)),
    times=st.lists(st.integers(0, 6 * 3600), min_size=2, max_size=2),
    watts=st.integers(0, 22_000),
    needs=st.lists(st.tuples(st.integers(-3, 9), st.integers(0, 9000)), max_size=4),
)
def test_the_foot_of_a_menu_sells_and_bills_as_the_whole_does(prices, times, watts, needs):
    demands = [Demand(wh, value) for value, wh in sorted(needs, reverse=True)]
    need = sum(energy(demands))
    whole = menu(TERMS, *times, watts, prices)
    foot = foot_of_menu(TERMS, *times, watts, ladder(prices), need)
    assert list(cheapest(foot, need)) == list(cheapest(whole, need))
    crossings = (
        min(sum(energy(demands[:count])), sum(o.wh for o in whole if o.price <= demand.value))
        for count, demand in enumerate(demands, 1)
    )
    assert sold(foot, demands) == sold(whole, demands) == max(crossings, default=0)
