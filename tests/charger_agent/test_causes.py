"""A car that should charge and does not: who is told what, within five minutes."""

import math
from functools import partial
from types import SimpleNamespace

import pytest

from aggregator.runtime.status import Board, ChargerView
from charger_agent.hardware import Hardware
from charger_agent.view import Snapshot
from charger_agent.wording import status
from hw.devices import open_devices
from hw.interfaces import MeterReading
from hw.settings import DeviceSettings
from hw.sim.car import Car
from protocol.messages import Hello
from service.address import free_port
from tests.support.world import TERMS, World, costs_by_hour, habit


class Street:
    """The car's plan begins at hour 1."""

    def __init__(self, car=True):
        self.world = World(costs_by_hour([30, 10, 30]), a=habit(3, (3.6, 40)))
        self.world.poll_seconds, self.home = 10, self.world["a"]
        self.desk = self.home.home.process.desk
        self.board = Board(SimpleNamespace(terms=TERMS), None, None, self.world.now)
        self.board.chargers["a"] = ChargerView("a", "", "")
        outbox = self.desk._outbox
        repeat = outbox.repeat

        def overhear(charger, key, message):
            if isinstance(message, Hello):
                self.board.hear(self.world.now, charger, message)
            repeat(charger, key, message)

        self.desk._outbox = SimpleNamespace(send=outbox.send, repeat=overhear)
        if car:
            self.world.plug_in("a", 0.9, Car())
        self.world.run_until(0.99)

    def told(self, hour=1 + 5 / 60):
        """The driver's words, the operator's, and whether the charger counts as faulty."""
        self.world.run_until(hour)
        desk, view, now = self.desk, self.board.chargers["a"], self.world.now
        driver = " ".join(status(Snapshot(now, desk.agent, None, True, desk.trouble, None)))
        return driver, view.trouble or "", self.board.status(view, now) == "faulty"


def fault(street):
    street.home.wallbox.set_fault("error", True)


def dead_meter(street):
    street.home.read = lambda _: MeterReading(0, 0)


def box_holds_back(street):
    street.home.wallbox.set_fault("deaf", True)
    street.desk.cycle = partial(street.desk.cycle, withholding=True)


def sleeping_car(street):
    street.home.wallbox.limit_car(0)


def home_limit(street):
    street.home.limit_w = 0


@pytest.mark.parametrize(
    ("happen", "words", "faulty"),
    [
        (fault, "state F", True),
        (dead_meter, "the meter gives no", True),
        (box_holds_back, "the wallbox offers no current", True),
        (sleeping_car, "the car takes nothing", True),
        (home_limit, "home's power limit", False),
    ],
)
def test_the_true_cause_is_told_and_stays(happen, words, faulty):
    street = Street()
    happen(street)
    for seconds in range(300, 900, 20):
        driver, operator, shown_faulty = street.told(1 + seconds / 3600)
        assert (words in driver, words in operator, shown_faulty) == (True, True, faulty), seconds
        assert ("asleep" in driver or "wake it" in driver) == (happen is sleeping_car)


def test_a_limit_that_is_ignored_is_seen_by_the_counter_alone():
    street = Street()
    street.home.read = lambda box: MeterReading(box.shown_wh, None)
    street.world.run_until(1.1)
    street.home.wallbox.set_fault("deaf", True)
    street.home.limit_w = 1400
    assert all("more than it was told" in each for each in street.told(1.1 + 5 / 60)[:2])
    assert street.home.wallbox.meter_wh - street.home.session.metering.latest.meter_wh < 15


async def test_a_wallbox_that_does_not_answer_is_named():
    street, place = Street(), DeviceSettings(device="keba-p30", host="127.0.0.1", port=free_port())
    async with open_devices(place, None, lambda: 0) as devices:
        hardware = Hardware(*devices)
        street.desk.cycle(street.world.now, *await hardware.look(), math.inf, hardware.trouble)
    assert street.desk.trouble.startswith("wallbox unreachable")
    assert street.board.chargers["a"].trouble == street.desk.trouble


def test_a_full_street_is_told_and_is_no_fault():
    street = Street()
    share = SimpleNamespace(watts=0, duty=0, round_seconds=0)
    access = SimpleNamespace(watts=0, share=share, street_full=True, turn_at=None)
    observe = street.desk.agent.observe
    street.desk.agent.observe = lambda *seen, **more: observe(*seen, **more | {"access": access})
    driver, operator, faulty = street.told()
    assert ("street is full" in driver, "street is full" in operator, faulty) == (True, True, False)


def test_a_fault_is_told_with_no_car_and_clears():
    street = Street(car=False)
    fault(street)
    assert street.told()[1:] == ("the wallbox reports a fault (state F)", True)
    street.home.wallbox.set_fault("error", False)
    assert street.told(1.1)[1:] == ("", False)


def test_a_car_that_stops_by_itself_is_no_fault():
    street = Street()
    street.world.run_until(1.2)
    sleeping_car(street)
    driver, operator, faulty = street.told(1.2 + 5 / 60)
    assert ("by itself" in driver, "by itself" in operator, faulty) == (True, True, False)


def test_a_warning_of_the_wallbox_hides_no_other_cause():
    street = Street()
    cycle = street.desk.cycle
    street.desk.cycle = lambda *seen, **more: cycle(*seen[:4], "the wallbox: it is warm", **more)
    dead_meter(street)
    driver, operator, _ = street.told()
    assert all(words in driver for words in ("a problem of its own", "meter"))
    assert all(words in operator for words in ("warm", "meter"))
