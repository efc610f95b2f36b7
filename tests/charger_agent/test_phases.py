"""A session's phases, and the events that lead from one to the next."""

from itertools import product

import pytest
from structlog.testing import capture_logs

from charger_agent.logic.meter import MeterGuard
from charger_agent.logic.profile import DriverNeed
from charger_agent.logic.session import Phase, Session
from hw.sim.car import Car
from protocol.messages import Metering
from tests.support.world import World, at, costs_by_hour, habit

PRICES = [30, 30, 10, 11, 12, 30]
MINUTE = 1 / 60
STEPS = {
    ("plugged", "unplugged"),
    ("plugged", "ended"),
    ("unplugged", "plugged"),
    ("unplugged", "ended"),
    ("ended", "billed"),
}


def test_only_the_steps_of_the_table_are_taken():
    for old, new in product(Phase, Phase):
        session = Session(
            id="s",
            phase=old,
            need=DriverNeed(leave_at=0, must_wh=0, must_price=0),
            metering=Metering(plugged_at=0, start_wh=0),
            meter=MeterGuard(0),
            reported_at=0,
        )
        if (old, new) in STEPS:
            session.become(new)
            assert session.phase is new
        else:
            with pytest.raises(ValueError, match=f"{old} cannot become {new}"):
                session.become(new)
            assert session.phase is old


def pulled_at(hour):
    world = World(costs_by_hour(PRICES), a=habit(7))
    house = world.plug_in("a", 0.5)
    world.run_until(hour)
    house.home.unplug()
    return world, house


def phases(world, hour):
    world.run_until(hour)
    return [each.phase for each in world["a"].sessions.values()]


def test_with_energy_to_come_the_bill_waits_five_minutes():
    world, house = pulled_at(2.5)
    assert phases(world, 2.5 + 4.9 * MINUTE) == [Phase.UNPLUGGED]
    assert phases(world, 2.5 + 5.1 * MINUTE) == [Phase.BILLED]
    assert house.bill.metering.left_at == at(2.5)


def test_with_nothing_to_come_the_bill_does_not_wait():
    world, _ = pulled_at(6)
    assert phases(world, 6 + MINUTE / 4) == [Phase.BILLED]


@pytest.mark.parametrize(
    ("minutes", "expected"), [(4.5, [Phase.PLUGGED]), (5.5, [Phase.BILLED, Phase.PLUGGED])]
)
def test_a_replug_within_five_minutes_goes_on(minutes, expected):
    world, _ = pulled_at(2.5)
    world.plug_in("a", 2.5 + minutes * MINUTE)
    assert phases(world, 3) == expected


def test_a_session_stays_ended_until_its_bill_comes():
    world, house = pulled_at(6)
    house.online = False
    assert phases(world, 8) == [Phase.ENDED]
    house.online = True
    assert phases(world, 8.1) == [Phase.BILLED]


def test_a_car_that_stays_is_billed_half_an_hour_after_its_leaving_time():
    world = World(costs_by_hour(PRICES), a=habit(7))
    world.plug_in("a", 0.5)
    assert phases(world, 7.5 - MINUTE) == [Phase.PLUGGED]
    assert phases(world, 7.5 + MINUTE) == [Phase.BILLED, Phase.PLUGGED]


@pytest.mark.parametrize(
    ("must", "stored_wh", "noise"),
    [
        ((0, 40), 0, []),
        ((9, 5), 0, []),
        ((9, 40), 60_000, []),
        ((9, 40), 0, ["bill verified", "billed"]),
    ],
    ids=["no need", "too dear", "full", "charged"],
)
def test_a_stay_with_no_energy_makes_no_noise(must, stored_wh, noise):
    world = World(costs_by_hour(PRICES), a=habit(7, must))
    house = world.plug_in("a", 0.5, Car(stored_wh=stored_wh))
    world.run_until(6.5)
    with capture_logs() as logs:
        house.home.unplug()
        assert phases(world, 6.75) == [Phase.BILLED]
    assert sorted(each["event"] for each in logs if "bill" in each["event"]) == noise
    assert [each for each in logs if each["log_level"] != "info"] == []
    assert len(house.home.store.statements()) == bool(noise)
    (issued,) = world.street.bills()
    assert (issued.differences, issued.bill.total > 0) == ((), bool(noise))
