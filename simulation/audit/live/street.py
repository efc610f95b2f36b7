"""A small seeded street for one short night, and what its drivers truly want."""

import math
import random
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

from aggregator.costs.feeds.settings import PriceSettings
from aggregator.costs.supply import SolarSpell, SupplySettings
from aggregator.settings import MarketSettings
from charger_agent.logic.profile import Habit, Wish
from protocol.money import MILLION, Amount
from service.local_time import TimeOfDay
from simulation.world import MarketSetup, price_series
from simulation.world.cars import CAR_KINDS, CarKind

CENT = MILLION // 100
LONGEST_STAY_HOURS = 12
PRICED_HOURS = 12


@dataclass(frozen=True)
class Driver:
    """Times are seconds from midnight."""

    kind: CarKind
    room_kwh: float
    plugs_at: int
    habit: Habit

    @property
    def leaves_at(self) -> int:
        return 60 * self.habit.by

    def value(self, wh: float) -> int:
        """Of that much in the car at the leaving time."""
        total, kwh = 0.0, wh / 1000
        for wish in filter(None, (self.habit.must, self.habit.extra)):
            total += min(kwh, wish.kwh) * wish.up_to
            kwh = max(0, kwh - wish.kwh)
        return round(total)


@dataclass(frozen=True)
class Street:
    settings: MarketSettings
    prices: tuple[int, ...]
    subject: Driver
    neighbours: tuple[Driver, ...]

    def market(self) -> MarketSetup:
        return MarketSetup.from_settings(self.settings, price_series(self.prices))


def draw_street(
    chance: random.Random, mechanism: str = "forecast", alpha: float = 1, *, plain: bool = False
) -> Street:
    """On a `plain` street, every kWh of an hour costs the same."""
    settings = MarketSettings(
        name="street",
        currency="EUR",
        timezone=ZoneInfo("UTC"),
        standard_rate=cents(chance, 15, 50),
        prices=PriceSettings(file=Path("unread")),
        supply=SupplySettings() if plain else _supply(chance),
        mechanism=mechanism,
        alpha=alpha,
        longest_stay_hours=LONGEST_STAY_HOURS,
        dividend_percent=75,
    )
    # None is negative: a driver who is paid to charge wants more than any need can say.
    prices = tuple(int(cents(chance, 2, 60)) for _ in range(PRICED_HOURS))
    subject, *neighbours = (_driver(chance) for _ in range(chance.randint(1, 3)))
    return Street(settings, prices, subject, tuple(neighbours))


def cents(chance: random.Random, low: int, high: int) -> Amount:
    return Amount(CENT * chance.randint(low, high))


def _supply(chance: random.Random) -> SupplySettings:
    start = chance.randint(0, 3)
    end, kw = start + chance.randint(1, 3), chance.choice((2, 3, 6))
    solar = SolarSpell(start=TimeOfDay(60 * start), end=TimeOfDay(60 * end), kw=kw)
    return SupplySettings(
        extra_car_cost=chance.choice((Amount(0), cents(chance, 1, 8))),
        spare_solar=chance.choice(((), (), (solar,))),
    )


def _driver(chance: random.Random) -> Driver:
    kind, plugs_at = chance.choice(CAR_KINDS), 60 * chance.randint(0, 70)
    by = TimeOfDay(chance.choice((60 * chance.randint(3, 6), chance.randint(150, 360))))
    fits_kwh = kind.kw * (60 * by - plugs_at) / 3600
    must = Wish(
        kwh=round(fits_kwh * chance.uniform(0.1, 0.9), 1),
        up_to=chance.choice((cents(chance, 70, 90), cents(chance, 15, 60))),
    )
    extra = None
    if chance.random() < 0.3:
        extra = Wish(kwh=chance.randint(1, 9), up_to=cents(chance, 5, must.up_to // CENT))
    wanted_kwh = must.kwh + (extra.kwh if extra else 0)
    room_kwh = wanted_kwh + chance.choice((0, chance.randint(1, 10), math.inf))
    return Driver(kind, room_kwh, plugs_at, Habit(by=by, must=must, extra=extra))
