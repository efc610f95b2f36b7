"""The market and the agents' logic against each other in memory, over the real wire format.

Hours count from midnight UTC on a Monday. Prices are in euros per kWh, and a unit is 3 kWh.
"""

import itertools
import math
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import pairwise

from aggregator.market.market import Market, opening_state
from aggregator.market.rules import Enrolment, Rules
from aggregator.mechanism import MECHANISMS, CostCurve
from charger_agent.logic.agent import Agent
from charger_agent.logic.car import CarSettings
from charger_agent.logic.home import Home, Wiring
from charger_agent.logic.profile import Habit, Wish
from hw.interfaces import MeterReading
from hw.sim.car import Car
from hw.sim.wallbox import Wallbox
from protocol import wire
from protocol.messages import Hello, Refusal
from protocol.money import MILLION, Amount
from protocol.terms import Terms
from service.local_time import TimeOfDay

MIDNIGHT = int(datetime(2024, 1, 1, tzinfo=UTC).timestamp())
SLOT_ZERO = MIDNIGHT // 3600
NAMES = itertools.count()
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


@dataclass
class House:
    name: str
    agent: Agent
    wallbox: Wallbox
    online: bool = True
    greeted: bool = False
    sessions: dict = field(default_factory=dict)
    review_at: float = 0
    limit_w: float = math.inf

    @staticmethod
    def read(box):
        return MeterReading(box.shown_wh, box.power_w)

    @property
    def session(self):
        return list(self.sessions.values())[-1]

    @property
    def bill(self):
        return self.session.bill


class World:
    poll_seconds = 120

    def __init__(
        self, costs, wiring=None, enrolled=None, terms=TERMS, mechanism="exact", car=None, **habits
    ):
        self.now = MIDNIGHT
        self.market = new_market(costs, enrolled or list(habits), terms, mechanism)
        self.market_up = True
        self.cleared = []
        self.houses = {
            name: House(
                name,
                Agent(
                    Home([each], UTC, wiring or Wiring(), car or CarSettings()),
                    new_id=map(str, NAMES).__next__,
                ),
                Wallbox(lambda: self.now, meter_wh=1_000_000),
            )
            for name, each in habits.items()
        }

    def __getitem__(self, name):
        return self.houses[name]

    def plug_in(self, name, hour, car=None):
        self.run_until(hour)
        self[name].wallbox.plug_in(car or Car(stored_wh=0))
        self.run_until(hour + 10 / 3600)
        return self[name]

    def unplug(self, name, hour):
        self.run_until(hour)
        self[name].wallbox.unplug()
        self.run_until(hour + 10 / 3600)
        return self[name].bill

    def run_until(self, hour):
        self._cycle()
        while self.now < at(hour):
            due = [house.review_at for house in self.houses.values()]
            due += [self.market.next_gate] * self.market_up
            self.now = min(self.now + self.poll_seconds, at(hour), *due)
            self._cycle()

    def _cycle(self):
        if self.market_up:
            self.market.advance(self.now)
        for house in self.houses.values():
            self._observe(house)
            if self.market_up and house.online and self._exchange(house):
                self._observe(house)
        self.cleared += self.market.take_changes().cleared

    def _observe(self, house):
        box = house.wallbox
        command = house.agent.observe(self.now, box.state, house.read(box), house.limit_w)
        box.offer(command.amps)
        house.review_at = command.review_at
        house.sessions |= house.agent.take_changes().sessions

    def _exchange(self, house):
        """Talk until nothing is unanswered. Return whether anything was said."""
        up = [s.update for s in house.sessions.values() if not s.receipted]
        up += [Hello()] * (not house.greeted)
        house.greeted = True
        for message in up:
            self._to_market(house, message)
        changes = self.market.take_changes()
        self.cleared += changes.cleared
        down = [reply for _, reply in changes.replies]
        down += [s.unanswered for s in self.market.sessions() if s.charger == house.name]
        for message in filter(None, down):
            assert not isinstance(message, Refusal), message
            house.agent.receive(wire.decode_down(*wire.encode(house.name, message)))
        for reply in house.agent.take_changes().replies:
            self._to_market(house, reply)
        return bool(up or any(down))

    def _to_market(self, house, message):
        decoded = wire.decode_up(*wire.encode(house.name, message))
        self.market.receive(self.now, house.name, decoded)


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
