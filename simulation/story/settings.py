"""A story's `market` and homes, with the keys filled in that only a real install has."""

import math
from dataclasses import replace

from aggregator.access.cap import enrolment_for
from aggregator.settings import MarketSettings
from charger_agent.logic.home import Wiring
from charger_agent.settings import AgentSettings
from hw.sim.car import Car, steady_car
from service.settings import YamlFile
from simulation.story.format import Enroll, Keys, Load, StoryCar, StoryHome
from simulation.world import HomeSetup
from simulation.world.setup import HouseLoad

_MARKET = {"name": "street", "currency": "EUR", "timezone": "UTC", "prices": {"file": "unread"}}
_AGENT = {
    "charger": "unread",
    "broker": {"host": "localhost"},
    "store": "unread",
    "wallbox": {"device": "ocpp", "listen": "localhost:9000"},
}
_NOT_SIMULATED = ("meter", "power_limit", "web", "home_assistant", "clock_file", "charge_broker")


def merged(old: Keys, new: Keys) -> Keys:
    """Sections are merged too, so a change to one key of `supply` keeps the others."""
    both = [key for key in new if isinstance(old.get(key), dict) and isinstance(new[key], dict)]
    return old | new | {key: merged(old[key], new[key]) for key in both}


def market_settings(file: YamlFile, keys: Keys, field: str) -> MarketSettings:
    if "prices" in keys:
        raise file.error(f"{field}.prices", "a story lists its prices at the top, under `prices`")
    return file.convert(_MARKET | keys, MarketSettings, field)


def home_setup(file: YamlFile, name: str, home: StoryHome, market: MarketSettings) -> HomeSetup:
    field, flags = f"homes.{name}", home.enroll or Enroll()
    for key in _NOT_SIMULATED:
        if key in home.agent:
            raise file.error(f"{field}.agent.{key}", "a story does not simulate this")
    keys = merged(_AGENT | {"timezone": market.timezone.key}, home.agent)
    if isinstance(keys.get("house"), dict):
        keys["house"] = {"meter": "unread"} | keys["house"]
    if isinstance(keys.get("notify"), dict):
        keys["notify"] = {"webhook": "http://unread"} | keys["notify"]
    agent = file.convert(keys, AgentSettings, f"{field}.agent")
    try:
        enrolment = enrolment_for(market.terms, flags.household or name, flags.kw, flags.rate)
    except ValueError as error:
        raise file.error(f"{field}.enroll", str(error)) from None
    setup = HomeSetup(
        agent.home,
        enrolment,
        failsafe_amps=agent.wallbox.failsafe_amps,
        fuse=agent.house.fuse if agent.house else None,
        house_w=house_watts(home.house.kw),
        notify=agent.notify,
        language=agent.language,
    )
    if "poll_seconds" in home.agent:
        return replace(setup, poll_seconds=agent.poll_seconds)
    return setup


def house_watts(kw: Load) -> HouseLoad:
    return tuple(1000 * each for each in kw) if isinstance(kw, tuple) else 1000 * kw


def car_on(wiring: Wiring, car: StoryCar) -> Car:
    """A car that finds fewer phases than it has takes that share of its power."""
    phases = min(car.phases, wiring.phases)
    room_kwh = math.inf if car.room_kwh is None else car.room_kwh
    made = replace(steady_car(car.kw * phases / car.phases, phases, room_kwh), volts=wiring.volts)
    if car.battery_kwh:
        # Counted at the meter, so with the losses.
        made.battery_wh = 1000 * car.battery_kwh / car.efficiency
        made.stored_wh, made.tells_charge = made.battery_wh * car.percent / 100, car.tells_charge
    return made
