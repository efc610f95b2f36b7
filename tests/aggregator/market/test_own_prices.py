"""Nothing that a household does, today or yesterday, moves its own prices in the live market."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from aggregator.market.rules import Enrolment
from aggregator.mechanism import MECHANISMS
from charger_agent.logic.requests import ChangeNeed, StartCharging
from hw.sim.car import Car
from protocol.money import MILLION
from tests.support.world import SLOT_ZERO, World, at, costs_by_hour, habit

HOURS = 56
PRICES = [10 + 7 * hour % 13 for hour in range(110)]
ENROLLED = {
    "mine": Enrolment("me"),
    "my-second": Enrolment("me"),
    "b": Enrolment("b"),
    "c": Enrolment("c"),
}
TIERS = {"me": 2, "b": 1}
NEIGHBOURS = [
    (hour + day, name, deed, 0)
    for day in (0, 24)
    for hour, name, deed in (
        (14.2, "b", "plug"),
        (19.5, "c", "plug"),
        (30.1, "b", "unplug"),
        (31.2, "c", "unplug"),
    )
]

deeds = st.lists(
    st.tuples(
        st.integers(1, 10 * HOURS).map(lambda tenths: tenths / 10),
        st.sampled_from(["mine", "my-second"]),
        st.sampled_from(["plug", "plug", "unplug", "change", "hurry", "link"]),
        st.integers(1, 45),
    ),
    min_size=3,
    max_size=12,
)


def live(mechanism, own_deeds):
    """The prices of each household after every gate, and the world at the end."""
    habits = {name: habit(7, (15, 40), (9, 18)) for name in ENROLLED} | {"b": habit(6, (18, 30))}
    world = World(costs_by_hour(PRICES, step=4), enrolled=ENROLLED, mechanism=mechanism, **habits)
    world.poll_seconds = 1800
    seen = {"me": [], "b": []}
    gates = [(hour, "", "look", 0) for hour in range(HOURS)]
    for hour, name, deed, number in sorted(gates + NEIGHBOURS + own_deeds):
        world.run_until(hour)
        if deed == "look":
            for household, history in seen.items():
                slot = SLOT_ZERO + hour
                last = slot + 60 if mechanism == "paper" else slot
                history.append(world.market.ratchet.window(household, slot, last, TIERS[household]))
        else:
            act(world, world[name], deed, number)
    return seen, world


def act(world, house, deed, number):
    session = house.agent.current
    if deed == "plug":
        house.wallbox.plug_in(Car(200_000, 0, most_power_w=2000 + 100 * number))
    elif deed == "unplug":
        house.wallbox.unplug()
    elif deed == "link":
        house.online = not house.online
    elif session and deed == "hurry":
        house.agent.request(world.now, StartCharging(session.id, 200 * number))
    elif session:
        need = replace(
            session.need,
            leave_at=int(world.now) + 3000 * number,
            must_wh=1000 * number,
            must_price=(20 + number) * MILLION,
        )
        house.agent.request(world.now, ChangeNeed(session.id, need))


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_own_prices_stand_still_while_the_neighbours_move(mechanism):
    silent, _ = live(mechanism, [])
    moved = []

    @settings(max_examples=4)
    @given(deeds)
    def check(own_deeds):
        seen, world = live(mechanism, own_deeds)
        assert seen["me"] == silent["me"]
        moved.append(seen["b"] != silent["b"])

        for house in world.houses.values():
            house.online = True
            house.wallbox.unplug()
        world.run_until(HOURS + 1)
        for house in world.houses.values():
            sessions = house.sessions.values()
            assert [each.differences for each in sessions] == [()] * len(sessions)
            assert all(each.bill.metering.left_at <= at(HOURS + 1) for each in sessions)

    check()
    assert any(moved)
