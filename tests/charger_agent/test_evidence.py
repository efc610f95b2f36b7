"""Readings that are missing, stale, late or contradicted."""

import pytest

from charger_agent.logic.home import Wiring
from charger_agent.logic.requests import StartCharging
from hw.interfaces import MeterReading, Pilot
from hw.sim.car import Car
from hw.sim.wallbox import Wallbox
from tests.support.world import World, at, costs_by_hour, habit


def plugged(read=None, must=(3, 40), phases=1):
    world = World(costs_by_hour([30, 10, 30]), Wiring(phases=phases), a=habit(3, must))
    world.poll_seconds, home = 10, world["a"]
    if read:
        home.read = read
    world.plug_in("a", 0.9, Car(phases=phases, most_power_w=11_040))
    return world, home


def charge_now(world, wh):
    home = world["a"]
    home.agent.request(world.now, StartCharging(home.session.id, wh))


def flowed(home):
    return home.wallbox.meter_wh - 1_000_000


def every(seconds):
    samples = {}
    return lambda box: samples.setdefault(
        box.now() // seconds, MeterReading(box.shown_wh, box.power_w, box.now())
    )


METERS = {
    "no power": lambda: lambda box: MeterReading(box.shown_wh, None),
    "power 0": lambda: lambda box: MeterReading(box.shown_wh, 0),
    "standby power": lambda: lambda box: MeterReading(box.shown_wh, 4),
    "power 0, coarse": lambda: lambda box: MeterReading(box.shown_wh // 100 * 100, 0),
    "rare": lambda: every(250),
}


@pytest.mark.parametrize("meter", METERS)
def test_a_charging_car_is_not_woken_and_keeps_its_leg(meter):
    world, home = plugged(METERS[meter]())
    world.run_until(1.6)
    assert (home.session.car.wakes, home.session.trouble) == (0, None)
    assert home.session.leg
    assert home.session.stalled_since is None
    bill = world.unplug("a", 2.5)
    assert bill.billed_wh == pytest.approx(flowed(home), abs=100)
    assert flowed(home) == pytest.approx(3000, abs=150)
    assert (bill.outside, home.session.differences) == ((), ())


def test_the_counter_alone_can_show_a_charge(monkeypatch):
    monkeypatch.setattr(Wallbox, "state", property(lambda box: Pilot.B if box.car else Pilot.A))
    world, home = plugged(METERS["power 0"](), must=(3, 1))
    charge_now(world, 1000)
    bill = world.unplug("a", 1.5)
    assert home.session.car.wakes == 0
    assert bill.billed_wh == pytest.approx(flowed(home), abs=25)
    assert flowed(home) == pytest.approx(1000, abs=50)


@pytest.mark.parametrize("shown_wh", [0, 1_000_000, None])
def test_a_dead_meter_is_blamed_and_the_car_is_stopped_by_time(shown_wh):
    world, home = plugged(lambda _: MeterReading(shown_wh, 0), must=(3, 1), phases=3)
    for total_wh in (1000, 2000):
        charge_now(world, 1000)
        world.run_until(0.9 + (total_wh / 1000 - 1) * 0.3 + 300 / 3600)
        assert "meter" in home.session.trouble
        world.run_until(0.9 + total_wh / 1000 * 0.3)
        assert flowed(home) == pytest.approx(total_wh, abs=100)
    world.unplug("a", 1.6)
    assert "leave out" in home.session.differences[0]


def test_a_plan_ends_though_the_meter_dies_half_way():
    world, home = plugged()
    world.run_until(1.5)
    last_wh = home.wallbox.meter_wh
    home.read = lambda _: MeterReading(last_wh, 0)
    world.run_until(4)
    assert flowed(home) == pytest.approx(3000, abs=150)
    assert all(each.differences for each in home.sessions.values() if each.bill)


def test_a_step_that_was_written_off_leaves_the_bill_unverified():
    world, home = plugged()
    world.run_until(1.5)
    home.read = lambda box: MeterReading(box.shown_wh + 1000, box.power_w)
    world.unplug("a", 2.5)
    assert "1.0 kWh" in home.session.differences[0]


@pytest.mark.parametrize(("unplugged", "silence"), [(False, 0), (True, 0), (True, 400)])
def test_readings_queued_in_an_outage_are_billed(unplugged, silence):
    world, home = plugged(must=(3, 1), phases=3)
    charge_now(world, 2500)
    world.run_until(0.92)
    box, queue = home.wallbox, []
    desk = home.home.process.desk
    cycle, desk.cycle = (
        desk.cycle,
        lambda wall, _, *rest, **more: cycle(wall, None, *rest, **more) or command,
    )
    command = home.agent.observe(world.now, box.state, home.read(box))
    queue.append(MeterReading(box.shown_wh, box.power_w, world.now))
    for step in range(1, 19):
        world.run_until(0.92 + step / 120)
        queue.append(MeterReading(box.shown_wh, box.power_w, world.now))
    if unplugged:
        box.unplug()
    desk.cycle, begins = cycle, at(1.07) + silence

    def replay(box):
        index = max(0, int(box.now() - begins) // 10)
        return queue[index] if index < len(queue) else MeterReading(box.shown_wh, box.power_w)

    home.read = replay
    world.unplug("a", 1.4)
    assert sum(bill.billed_wh for bill in home.bills) == pytest.approx(flowed(home), abs=5)
    assert flowed(home) < 2700
    # A bill that could not wait for the queue says that it is short.
    assert (len(home.bills), len(world.doubts())) == ((2, 1) if silence else (1, 0))


def test_a_plug_in_is_not_dated_from_before_a_long_silence():
    world = World(costs_by_hour([10]), a=habit(3))
    world.run_until(1)
    agent, reading = world["a"].agent, MeterReading(1_000_000, 0)
    agent.observe(at(1), Pilot.B, reading)
    agent.lose_sight()
    for seconds in (0, 10):
        agent.observe(at(15) + seconds, Pilot.B, reading)
    assert agent.current.metering.plugged_at == at(15)
