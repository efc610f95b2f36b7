"""The short full offer by which the agent learns a car's power."""

import pytest

from charger_agent.logic.car import TRIAL_SECONDS, CarSettings
from charger_agent.logic.home import Wiring
from charger_agent.logic.session import Reason
from hw.sim.car import steady_car
from protocol.money import MILLION
from simulation.world.cars import CAR_KINDS
from tests.support.world import World, at, costs_by_hour, habit

FALLING = [30, 20, 15, 14, 13, 12, 11, 30]
"""The cheapest hour is the last, so a car that is thought faster than it is ends up short."""


def night(car, wiring=None, must=(9, 40), **settings):
    """With the time and current of every trial command."""
    world = World(costs_by_hour(FALLING), wiring, car=CarSettings(**settings), a=habit(7, must))
    trials = []

    def note(command):
        if command.reason is Reason.TRIAL:
            trials.append((world.now, command.amps))

    world["a"].home.on_command.append(note)
    return world, world.plug_in("a", 0.5, car), trials


@pytest.mark.parametrize("kind", CAR_KINDS, ids=lambda k: f"{k.kw} on {k.wiring.phases}")
def test_an_unknown_car_is_tried_once_at_full_power(kind):
    world, house, trials = night(kind.car(), kind.wiring)
    world.run_until(3)
    times, amps = zip(*trials, strict=True)
    assert at(0.5) <= times[0] <= at(0.5) + 10
    assert set(amps) == {kind.wiring.max_amps}
    assert house.home.power.wh(times[0] + TRIAL_SECONDS, at(3)) == 0
    assert house.session.update.car_watts == pytest.approx(1000 * kind.kw)


@pytest.mark.parametrize("settings", [{"kw": 3.68}, {"most_pauses": 2}], ids=str)
def test_no_trial_for_a_known_car_or_one_with_few_pauses(settings):
    world, house, trials = night(steady_car(3.68), **settings)
    world.run_until(3.9)
    assert (trials, house.wallbox.starts) == ([], 0)


def test_the_trial_waits_for_a_price_within_the_limit():
    world, _, trials = night(steady_car(3.68), must=(9, 25))
    world.run_until(2)
    assert at(1) <= trials[0][0] <= at(1) + 10


@pytest.mark.parametrize("wiring", [Wiring(), Wiring(phases=3)], ids=["3.7 kW", "11 kW"])
def test_a_slow_car_meets_its_deadline_in_its_cheapest_hours(wiring):
    world, house, _ = night(steady_car(2.3), wiring, must=(12, 40))
    bill = world.unplug("a", 7)
    assert house.home.power.wh(at(0), at(7)) == pytest.approx(12_000, abs=5)
    assert (bill.outside, house.session.differences) == ((), ())
    cost = 2.3 * (11 + 12 + 13 + 14 + 15) + 0.5 * 20
    assert bill.total / MILLION == pytest.approx(cost, abs=0.1)


@pytest.mark.parametrize("kind", [CAR_KINDS[1], CAR_KINDS[-1]], ids=lambda kind: f"{kind.kw}")
def test_polling_every_two_seconds_gives_the_bill_that_events_give(kind):
    def bill(poll_seconds):
        costs = costs_by_hour([30, 10, 20, 12], step=1)
        world = World(costs, kind.wiring, a=habit(2.5, (1.4 * kind.kw, 40)))
        world.run_until(0.75)
        world.poll_seconds = poll_seconds
        world.plug_in("a", 0.75, kind.car())
        issued = world.unplug("a", 2.5)
        assert (world["a"].session.differences, issued.outside) == ((), ())
        return issued

    polled, by_events = bill(2), bill(3600)
    assert polled.billed_wh == pytest.approx(1400 * kind.kw, abs=5)
    assert [(each.slot, each.price, each.wh) for each in polled.units] == [
        (each.slot, each.price, pytest.approx(each.wh, abs=5)) for each in by_events.units
    ]
    # Five watt-hours at the dearest price that is used.
    assert polled.total == pytest.approx(by_events.total, abs=0.005 * 23 * MILLION)
