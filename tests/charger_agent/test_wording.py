"""What a driver is told of a full street, a doubtful limit, and energy since plug-in."""

from datetime import UTC

import pytest

from charger_agent.home_assistant import _state
from charger_agent.logic.outlook import Shortage, outlook
from charger_agent.logic.session import SureShare
from charger_agent.view import Snapshot
from charger_agent.wording import doubt, status
from hw.sim.car import Car
from protocol.money import MILLION
from service.local_time import TimeOfDay
from simulation.world import driver
from tests.support.world import TERMS, World, at, costs_by_hour, habit


def plugged(hour):
    world = World(costs_by_hour([10]), a=habit(4, must=(11, 40)))
    world.plug_in("a", 0.5, Car())
    world.run_until(hour)
    return world, world["a"].agent


def told(world, agent):
    view = Snapshot(world.now, agent, None, True, None, None)
    return " ".join(status(view)), _state(view)


@pytest.mark.parametrize("minutes_late", [29, 31])
def test_an_explicit_amount_counts_from_plug_in(minutes_late):
    world, agent = plugged(4 + minutes_late / 60)
    assert bool(agent.current.earlier_wh) == (minutes_late > 30)
    agent.request(world.now, driver.need(TimeOfDay(8 * 60), 15)(agent.current, world.now, UTC))
    world.run_until(4.6)
    text, state = told(world, agent)
    assert "15 kWh at up to 40" in text
    assert "Expected: 15 kWh" in text
    assert state["need"] == 15
    world.run_until(8)
    assert world["a"].kwh(0, 8) == pytest.approx(15, abs=0.15)


def test_a_waiting_driver_is_told_when_their_turn_comes():
    world, agent = plugged(1.2)
    agent.current.held_by_street, agent.current.turn_at = True, at(1.5)
    assert "The street is full, so the car charges more slowly" in told(world, agent)[0]
    agent.current.car.offer(world.now, 0)
    text, state = told(world, agent)
    assert "waiting for its turn" in text
    assert "The street is full. Your turn comes at about 01:30." in text
    assert (state["street_full"], state["turn"]) == ("ON", "2024-01-01T01:30:00Z")


def test_the_share_bounds_the_outlook_only_while_the_market_is_silent():
    world, agent = plugged(1.2)
    session = agent.current
    session.share = SureShare(1000, 0)
    assert outlook(session, agent.home, TERMS, world.now).shortage is None
    silent = outlook(session, agent.home, TERMS, at(2))
    assert (silent.wh, silent.shortage) == (session.metering.total_wh + 2000, Shortage.SHARE)


def test_a_limit_far_above_the_standard_rate_is_questioned():
    assert "really pay 9999 EUR a kWh? The standard rate is 30." in doubt(9999 * MILLION, TERMS)
    assert doubt(150 * MILLION, TERMS) is doubt(9999 * MILLION, None) is None
