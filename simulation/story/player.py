"""Playing a story on the world, and whether what it expects came true."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import NamedTuple

from aggregator.ledger.bills import IssuedBill
from aggregator.market.limit.shares import LowerLimit
from charger_agent.logic.requests import PickCar, Request
from charger_agent.logic.session import Session
from charger_agent.notify.teller import Notice
from hw.sim.car import Car
from protocol.money import MILLION
from protocol.parsing import InputError
from simulation.story.format import EVERYONE
from simulation.story.reader import Step, Story
from simulation.story.settings import house_watts
from simulation.world import HOUR, MONDAY, SimulatedHome, World, driver
from simulation.world.trace import PowerTrace

DRIVE_SECONDS = HOUR
"""A car that has been away this long has been driven, and has all its room again."""


@dataclass(frozen=True)
class HomeResult:
    power: PowerTrace
    kwh: float
    bills: list[IssuedBill]
    house_power: PowerTrace
    percent: float
    """In the car that was plugged in last."""
    notifications: list[Notice] | None = None
    """None without `notify`."""

    @property
    def billed(self) -> int:
        return sum(each.due for each in self.bills)


class Check(NamedTuple):
    home: str
    key: str
    value: float
    low: float
    high: float

    @property
    def holds(self) -> bool:
        return self.low <= round(self.value, 6) <= self.high


def play_story(story: Story) -> dict[str, HomeResult]:
    end = MONDAY + round(story.hours * HOUR)
    with World(story.market, story.homes) as world:
        player = _Player(story, world)
        for step in story.steps:
            world.run_until(MONDAY + round(step.event.hour * HOUR))
            player.do(step)
        world.run_until(end)
        return {
            name: HomeResult(
                home.power,
                home.power.wh(MONDAY, end) / 1000,
                world.bills(name),
                home.house_power,
                player.percent(name),
                notifications=home.notifications if home.setup.notify else None,
            )
            for name, home in world.homes.items()
        }


def check_story(story: Story, results: dict[str, HomeResult]) -> Iterator[Check]:
    for name, expectation in story.expect.items():
        homes = list(results.values()) if name == EVERYONE else [results[name]]
        values = {
            "kwh": sum(each.kwh for each in homes),
            "billed": sum(each.billed for each in homes) / MILLION,
            "percent": min(each.percent for each in homes),
        }
        for key, bounds in expectation.bounds.items():
            yield Check(name, key, values[key], *bounds)


class _Player:
    def __init__(self, story: Story, world: World) -> None:
        self._story, self._world = story, world
        self._cars = dict(story.cars)
        self._left_at = dict.fromkeys(story.cars, -math.inf)
        self._last_car = dict.fromkeys(story.cars, 1)

    def percent(self, name: str) -> float:
        return self._cars[name].percent

    def do(self, step: Step) -> None:
        event, world = step.event, self._world
        if event.home is not None:
            self._at_home(world.homes[event.home], step)
        elif event.do == "limit":
            assert isinstance(event.kw, int | float)
            assert event.until_hour is not None
            until = MONDAY + round(event.until_hour * HOUR)
            world.aggregator.lower_limit(LowerLimit(round(1000 * event.kw), until))
        elif event.do == "aggregator_on":
            world.aggregator.start(step.market)
        else:
            world.aggregator.stop()

    def _at_home(self, home: SimulatedHome, step: Step) -> None:
        event, name = step.event, home.name
        match event.do:
            case "plug":
                home.plug_in(self._arriving(name, event.car or 1, event.percent))
            case "pick":
                home.store.leave_request(PickCar((event.car or 1) - 1))
                home.wake()
            case "unplug":
                self._left_at[name] = self._world.now
                home.unplug()
            case "need":
                wish = (event.by, event.kwh, event.up_to, event.percent, event.now_percent)
                home.ask(self._placed(step, driver.need(*wish)))
            case "charge_now":
                home.ask(driver.charge_now(event.kwh))
            case "house_load":
                home.load_house(house_watts(event.kw or 0))
            case "house_meter_off" | "house_meter_on":
                home.set_house_meter(works=event.do == "house_meter_on")
            case "link_down":
                home.link_down()
            case "link_up":
                home.link_up()
            case "agent_off":
                home.agent_off()
            case "agent_on":
                home.agent_on()

    def _arriving(self, name: str, number: int, percent: int | None) -> Car:
        driven = self._world.now >= self._left_at[name] + DRIVE_SECONDS
        if driven or number != self._last_car[name]:
            cars = self._story.second_cars if number == 2 else self._story.cars
            self._cars[name], self._last_car[name] = replace(cars[name]), number
        car = self._cars[name]
        if percent is not None:
            car.stored_wh = car.battery_wh * percent / 100
        return car

    def _placed(self, step: Step, ask: driver.Ask) -> driver.Ask:
        """A request that the command would refuse is an error in the story."""

        def placed(session: Session, now: float, zone: tzinfo) -> Request:
            try:
                return ask(session, now, zone)
            except InputError as error:
                raise self._story.file.error(step.field, str(error)) from None

        return placed
