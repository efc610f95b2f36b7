"""A few words for tests, over `simulation.world`.

Hours count from midnight UTC on a Monday. Prices are in euros per kWh, and a unit is 3 kWh.
"""

from collections import Counter
from dataclasses import replace
from datetime import UTC
from itertools import pairwise

import msgspec
import pytest

from aggregator.market.market import Market, opening_state
from aggregator.market.rules import Enrolment, Rules
from aggregator.mechanism import MECHANISMS, CostCurve
from aggregator.verification.history import Verifier
from charger_agent.logic.car import CarSettings
from charger_agent.logic.home import Home, Wiring
from charger_agent.logic.profile import Habit, Wish
from charger_agent.logic.requests import ChangeNeed
from charger_agent.logic.stays import REPLUG_SECONDS
from hw.sim.car import Car
from protocol.messages import Refusal
from protocol.money import MILLION, Amount
from protocol.terms import Terms
from service.local_time import TimeOfDay
from simulation import world
from simulation.world.home import read_meter

MIDNIGHT = world.MONDAY
SLOT_ZERO = MIDNIGHT // 3600
TERMS = Terms(currency="EUR", standard_rate=30 * MILLION)


def at(hour):
    return MIDNIGHT + round(hour * 3600)


def unit_price(per_kwh):
    return 3 * per_kwh * MILLION


def habit(by, must=(9, 40), extra=None):
    wishes = [each and Wish(kwh=each[0], up_to=Amount.parse(each[1])) for each in (must, extra)]
    return Habit(by=TimeOfDay(round(by * 60)), must=wishes[0], extra=wishes[1])


def costs_by_hour(prices, step=0, published_until=None, limit=None):
    """The last price goes on for ever."""

    def costs(slot):
        hour = slot - SLOT_ZERO
        price = prices[max(0, min(hour, len(prices) - 1))]
        published = published_until is None or hour < published_until
        return CostCurve((unit_price(price),), unit_price(step), limit, published)

    return costs


def new_market(costs, chargers, terms=TERMS, mechanism="exact", **rules):
    enrolled = chargers if isinstance(chargers, dict) else {n: Enrolment(n) for n in chargers}
    rules = Rules(terms, MECHANISMS[mechanism], mechanism, **rules)
    market = Market(rules, costs, opening_state(rules, MIDNIGHT))
    market.enrol(enrolled)
    return market


class House:
    """Set `online`, `limit_w` or `read`, or touch the wallbox, and the next run takes it up."""

    read = staticmethod(read_meter)

    def __init__(self, home):
        self.home, self.name, self.wallbox = home, home.name, home.wallbox
        self.online, self.limit_w = True, home.setup.limit_w
        home.read = lambda box: self.read(box)
        home.on_message.append(_never_refused)

    @property
    def agent(self):
        return self.home.process.desk.agent

    @property
    def sessions(self):
        """By plug-in time. Those that the agent holds are its own, not copies."""
        store = self.home.store
        found = {s.id: s for billed in (True, False) for s in store.sessions(billed=billed)}
        found |= self.agent.sessions if self.home.process else {}
        return dict(sorted(found.items(), key=lambda each: each[1].metering.plugged_at))

    @property
    def session(self):
        return list(self.sessions.values())[-1]

    @property
    def bill(self):
        return self.session.bill

    @property
    def bills(self):
        return [each.bill for each in self.sessions.values()]

    def kwh(self, start, end):
        """What really flowed between two hours."""
        return self.home.power.wh(at(start), at(end)) / 1000

    def most_watts(self, start, end):
        return max(watts for *_, watts in self.home.power.spells(at(start), at(end)))

    def take_up(self, poll_seconds):
        home = self.home
        home.setup = replace(
            home.setup,
            limit_w=self.limit_w,
            poll_seconds=poll_seconds,
            idle_poll_seconds=poll_seconds,
        )
        if self.online != home.online:
            (home.link_up if self.online else home.link_down)()
        home.wake()


def _never_refused(message):
    assert not isinstance(message, Refusal), message


class World:
    poll_seconds = 120
    market_up = True

    def __init__(
        self,
        costs,
        wiring=None,
        enrolled=None,
        terms=TERMS,
        mechanism="forecast",
        car=None,
        **habits,
    ):
        market = world.MarketSetup(Rules(terms, MECHANISMS[mechanism], mechanism), costs)
        homes = {
            name: world.HomeSetup(
                Home(
                    each if isinstance(each, list) else [each],
                    UTC,
                    wiring or Wiring(),
                    car or CarSettings(),
                ),
                (enrolled or {}).get(name),
            )
            for name, each in habits.items()
        }
        self.street = world.World(market, homes, MIDNIGHT)
        self.houses = {name: House(home) for name, home in self.street.homes.items()}
        self.cleared = []
        self.street.aggregator.on_step.append(lambda changes: self.cleared.extend(changes.cleared))

    def __getitem__(self, name):
        return self.houses[name]

    @property
    def now(self):
        return self.street.now

    @property
    def market(self):
        return self.street.aggregator.market

    def plug_in(self, name, hour, car=None):
        self.run_until(hour)
        self[name].home.plug_in(car or Car(stored_wh=0))
        self.run_until(hour + 10 / 3600)
        return self[name]

    def unplug(self, name, hour):
        return self.unplug_all([name], hour)[0]

    def unplug_all(self, names, hour):
        """Their bills. A stay with energy still to come is billed only after the replug wait."""
        self.run_until(hour)
        houses, left = [self[name] for name in names], (self.now - MIDNIGHT) / 3600
        for house in houses:
            house.home.unplug()
        self.run_until(left + 10 / 3600)
        if not all(house.session.ended for house in houses):
            self.run_until(left + (REPLUG_SECONDS + 10) / 3600)
        return [house.bill for house in houses]

    def change(self, name, hour, **need):
        self.run_until(hour)
        session = self[name].session
        changed = msgspec.structs.replace(session.need, **need)
        self[name].agent.request(self.now, ChangeNeed(session.id, changed))

    def doubts(self):
        """All that the agents' checks and `verify` have against the bills."""
        server = self.street.aggregator
        verifier = Verifier(server.engine, server.setup.name, server.setup.rules.terms)
        sessions = [each for house in self.houses.values() for each in house.sessions.values()]
        return [*verifier.differences(), *(text for each in sessions for text in each.differences)]

    def run_until(self, hour):
        if self.market_up != (self.market is not None):
            (self.street.aggregator.start if self.market_up else self.street.aggregator.stop)()
        for house in self.houses.values():
            house.take_up(self.poll_seconds)
        self.street.run_until(at(hour))


def unit_prices(bill):
    """Per kWh."""
    return [line.price / unit_price(1) for line in bill.units]


def charged_hours(bill):
    readings = (bill.metering.opening, *bill.metering.readings)
    return [
        bill.terms.slot_up_to(new.at) - SLOT_ZERO
        for old, new in pairwise(readings)
        if new.meter_wh - old.meter_wh > bill.terms.late_stop_wh
    ]


def kwh_by_price(*bills):
    """Inside and outside the auction. Prices are per kWh."""
    energy = Counter()
    for bill in bills:
        for line in bill.units + bill.outside:
            energy[bill.terms.per_kwh(line.price) / MILLION] += line.wh / 1000
    return dict(energy)


def about(kwh):
    """Within what a trial offer moves, or a line too small to be shown."""
    return pytest.approx(kwh, abs=0.05)
