"""The log, played through the real agents, market and ledger."""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC
from functools import partial
from pathlib import Path
from typing import Literal, NamedTuple, cast
from zoneinfo import ZoneInfo

from aggregator.access.cap import enrolment_for
from aggregator.costs.feeds.settings import PriceSettings
from aggregator.costs.supply import SupplySettings
from aggregator.settings import MarketSettings
from charger_agent.logic.home import Home, Wiring
from charger_agent.logic.profile import DriverNeed, Habit, Wish
from charger_agent.logic.stays import REPLUG_SECONDS
from hw.sim.car import VOLTS, Car
from protocol.money import Amount
from service.local_time import TimeOfDay
from simulation.replay.session_log import LoggedSession
from simulation.replay.street import HOUR, QUARTER, Advance, Loads, Setting, by_quarter, unwatched
from simulation.world import HomeSetup, MarketSetup, SimulatedHome, World, price_series

_TURNAROUND_SECONDS = REPLUG_SECONDS + 60
"""A charger takes a car that comes sooner for the last one, come back."""
_NO_HABIT = Habit(by=TimeOfDay(0), must=Wish(kwh=0, up_to=Amount(0)))


class Played(NamedTuple):
    """Money is in millionths."""

    loads: Loads
    bills: int
    dividends: int


@dataclass
class Charger:
    household: str
    stays: list[LoggedSession] = field(default_factory=list)

    def stay_at(self, moment: float) -> LoggedSession:
        """The latest to have begun."""
        return self.stays[bisect_right(self.stays, moment, key=lambda each: each.plugged_at) - 1]

    def need(self, value: int, now: float) -> DriverNeed:
        stay = self.stay_at(now)
        if now >= stay.left_at:
            return DriverNeed(leave_at=int(now) + HOUR, must_wh=0, must_price=value)
        return DriverNeed(leave_at=stay.left_at, must_wh=stay.wh, must_price=value)


def play(stays: Sequence[LoggedSession], setting: Setting, advance: Advance = unwatched) -> Played:
    market, wiring = _market(setting), wiring_for(setting.charger_w)
    terms = market.rules.terms
    home = Home([_NO_HABIT], UTC, wiring, street_has_limit=setting.limit_w is not None)
    rate = math.ceil(setting.charger_w / terms.tier_watts)
    chargers = {f"charger-{number}": each for number, each in enumerate(chargers_for(stays))}
    homes = {
        name: HomeSetup(
            replace(home, needs=partial(each.need, setting.value)),
            enrolment_for(terms, each.household, rate=rate),
            poll_seconds=QUARTER,
        )
        for name, each in chargers.items()
    }
    start = (stays[0].plugged_at // HOUR - 1) * HOUR
    end = max(stay.left_at for stay in stays) + HOUR
    with World(market, homes, start) as world:
        for name, charger in chargers.items():
            _drive(world, world.homes[name], charger, setting)
        for moment in range(start, end + HOUR, HOUR):
            world.run_until(moment)
            advance(min(1, (moment - start) / (end - start)))
        loads: Loads = {}
        for name, charger in chargers.items():
            loads |= _metered(world.homes[name], charger)
        dividends = sum(world.dividends().values())
        return Played(loads, sum(bill.due for bill in world.bills()), dividends)


def wiring_for(watts: float) -> Wiring:
    """One whose full current gives just that power, at close to the usual voltage."""
    phases: Literal[1, 3] = 1 if watts <= 8000 else 3
    amps = max(6, min(32, round(watts / phases / VOLTS)))
    volts = cast(int, watts / phases / amps)  # Only a settings file needs whole volts.
    return Wiring(phases=phases, volts=volts, max_amps=amps)


def chargers_for(stays: Sequence[LoggedSession]) -> list[Charger]:
    """As few as each driver needs. Stays with no driver share homes of one charger each."""
    chargers: list[Charger] = []
    by_driver: defaultdict[str, list[Charger]] = defaultdict(list)
    for stay in stays:
        own, since = by_driver[stay.driver], stay.plugged_at - _TURNAROUND_SECONDS
        free = next((each for each in own if each.stays[-1].left_at < since), None)
        if free is None:
            free = Charger(own[0].household if own and stay.driver else f"home-{len(chargers)}")
            own.append(free)
            chargers.append(free)
        free.stays.append(stay)
    return chargers


def _market(setting: Setting) -> MarketSetup:
    settings = MarketSettings(
        name="street",
        currency=setting.currency,
        timezone=ZoneInfo("UTC"),
        standard_rate=Amount(setting.standard_rate),
        prices=PriceSettings(file=Path("replayed")),
        supply=SupplySettings(
            extra_car_cost=Amount(setting.extra_car_cost),
            limit_kw=None if setting.limit_w is None else setting.limit_w / 1000,
        ),
        mechanism=setting.mechanism,
        slot_minutes=cast(Literal[15, 30, 60], setting.slot_seconds // 60),
        dividend_percent=setting.dividend_percent,
    )
    seconds = setting.slot_seconds
    prices = price_series(list(setting.prices.values()), min(setting.prices) * seconds, seconds)
    return MarketSetup.from_settings(settings, prices)


def _drive(world: World, home: SimulatedHome, charger: Charger, setting: Setting) -> None:
    wiring = home.setup.home.wiring
    for stay in charger.stays:
        car = Car(math.inf, 0, setting.charger_w, wiring.phases, taper_from=1, volts=wiring.volts)
        world.at(stay.plugged_at, partial(home.plug_in, car))
        world.at(stay.left_at, home.unplug)


def _metered(home: SimulatedHome, charger: Charger) -> Loads:
    loads: Loads = {stay.line: {} for stay in charger.stays}
    for start, end, watts in home.power.spells(0, charger.stays[-1].left_at):
        load = loads[charger.stay_at(start).line]
        for quarter, seconds in by_quarter(start, end):
            load[quarter] = load.get(quarter, 0) + watts * seconds / HOUR
    return loads
