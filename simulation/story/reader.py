"""Reading a story. Whatever can be seen to be wrong before it is played is an error here."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from aggregator.settings import MarketSettings
from hw.sim.car import Car
from protocol.messages import Name
from service.settings import YamlFile
from simulation.story.format import EVERYONE, Event, Expectation, StoryFile, StoryHome
from simulation.story.settings import car_on, home_setup, market_settings, merged
from simulation.world import HomeSetup, MarketSetup, price_series


class Step(NamedTuple):
    field: str
    """Where the file has it."""
    event: Event
    market: MarketSetup
    """The settings from this event on."""


@dataclass(frozen=True)
class Story:
    file: YamlFile
    market: MarketSetup
    homes: dict[str, HomeSetup]
    cars: dict[str, Car]
    steps: list[Step]
    """In order of time."""
    hours: float
    expect: dict[str, Expectation]
    second_cars: dict[str, Car]


def read_story(path: Path) -> Story:
    file = YamlFile(path)
    told = file.convert(file.root, StoryFile)
    settings = market_settings(file, told.market, "market")
    homes, cars, second_cars = {}, {}, {}
    for name, keys in told.homes.items():
        field = f"homes.{name}"
        if file.convert(name, Name, field) == EVERYONE:
            raise file.error(field, f"`{EVERYONE}` stands for every home: choose another name")
        home = file.convert(keys, StoryHome, field)
        homes[name] = home_setup(file, name, home, settings)
        cars[name] = car_on(homes[name].home.wiring, home.car)
        if home.second_car:
            second_cars[name] = car_on(homes[name].home.wiring, home.second_car)
    expect = {}
    for name, keys in told.expect.items():
        _require_home(file, f"expect.{name}", name, [*homes, EVERYONE])
        expect[name] = file.convert(keys, Expectation, f"expect.{name}")
    prices = price_series(told.prices, seconds=60 * told.price_minutes)
    market = current = MarketSetup.from_settings(settings, prices)
    steps, keys = [], told.market
    for field, event in _possible_events(file, told):
        if event.home is not None:
            known = homes[event.home].home
            if event.car == 2 and not (known.second_car and event.home in second_cars):
                raise file.error(f"{field}.car", "this needs `second_car`, in the agent too")
            in_percent = event.percent is not None or event.now_percent is not None
            car = (second_cars if event.car == 2 else cars)[event.home]
            if in_percent and event.do == "plug" and not 0 < car.battery_wh < math.inf:
                raise file.error(field, "a percentage needs the car's `battery_kwh`")
            if in_percent and event.do == "need" and not any(c.battery_kwh for c in known.cars):
                raise file.error(field, "a percentage needs the agent's `car.battery_kwh`")
        if event.market:
            keys = merged(keys, event.market)
            changed = market_settings(file, keys, f"{field}.market")
            _require_same_ledger(file, f"{field}.market", settings, changed)
            current = MarketSetup.from_settings(changed, prices)
        steps.append(Step(field, event, current))
    return Story(file, market, homes, cars, steps, told.hours, expect, second_cars)


def _possible_events(file: YamlFile, told: StoryFile) -> Iterator[tuple[str, Event]]:
    plugged_in: dict[str, bool] = {}
    agent_off: dict[str, bool] = {}
    for index, event in sorted(enumerate(told.events), key=lambda each: each[1].hour):
        field, name, do = f"events[{index}]", event.home, event.do
        if event.hour > told.hours:
            cause = f"{event.hour:g} is after the end of the story, at hour {told.hours:g}"
            raise file.error(f"{field}.hour", cause)
        if name is not None:
            _require_home(file, f"{field}.home", name, told.homes)
            place = f"at {name} at hour {event.hour:g}"
            if do == "plug" and plugged_in.get(name):
                raise file.error(f"{field}.do", f"a car is plugged in already {place}")
            if do in ("unplug", "need", "charge_now") and not plugged_in.get(name):
                raise file.error(f"{field}.do", f"no car is plugged in {place}")
            if do in ("need", "charge_now") and agent_off.get(name):
                raise file.error(f"{field}.do", f"the agent is off {place}")
            if do in ("plug", "unplug"):
                plugged_in[name] = do == "plug"
            elif do in ("agent_off", "agent_on"):
                agent_off[name] = do == "agent_off"
        yield field, event


def _require_home(file: YamlFile, field: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        listed = ", ".join(list(known)[:10]) + (", ..." if len(known) > 10 else "")
        raise file.error(field, f"unknown home {name[:64]!r}: choose from {listed}")


def _require_same_ledger(
    file: YamlFile, field: str, old: MarketSettings, new: MarketSettings
) -> None:
    same = {
        "name": old.name == new.name,
        "currency": old.currency == new.currency,
        "slot_minutes": old.slot_minutes == new.slot_minutes,
        "unit_kwh": old.terms.unit_wh == new.terms.unit_wh,
    }
    for key, unchanged in same.items():
        if not unchanged:
            raise file.error(f"{field}.{key}", "this cannot change once a market has a ledger")
