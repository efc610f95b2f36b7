"""Who lives in the street. The drivers and their habits are invented."""

import random
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from statistics import fmean
from zoneinfo import ZoneInfo

from aggregator.costs.series import DAY, PriceSeries
from charger_agent.logic.home import Wiring
from hw.sim.car import Car
from service.local_time import TimeOfDay

OPENING = TimeOfDay(12 * 60 + 50)
CARS = (
    (7400, Wiring(max_amps=32)),
    (11_000, Wiring(phases=3)),
    (3700, Wiring(max_amps=32)),
    (11_000, Wiring(phases=3)),
    (3700, Wiring()),
)
"""Each car's watts and its wallbox, home by home. The third is slower than its box."""


@dataclass(frozen=True)
class Resident:
    name: str
    car: Car
    wiring: Wiring
    meter_wh: int
    arrives: int
    leaves: int
    by: str
    must_kwh: int
    must_price: Decimal
    extra_kwh: int
    extra_price: Decimal

    @property
    def watts(self) -> float:
        return min(self.car.most_power_w, self.wiring.watts(self.wiring.max_amps))


@dataclass(frozen=True)
class Cast:
    prices: PriceSeries
    zone: ZoneInfo
    currency: str
    level: float
    """The day's typical price of a kWh. Every other amount is scaled to it."""
    opens: int
    residents: list[Resident]

    def scaled(self, factor: float) -> Decimal:
        return _scaled(self.level, factor)


def cast_for(prices: PriceSeries, zone: ZoneInfo, homes: int, seed: int) -> Cast:
    first = prices.intervals[0].start
    day = datetime.fromtimestamp(first, zone).date()
    sizes = [abs(each.price) for each in prices.intervals if each.start < first + 2 * DAY]
    level = max(fmean(sizes), 0.01)
    chance = random.Random(seed)
    residents = [_resident(n, chance, day, zone, level) for n in range(1, homes + 1)]
    return Cast(prices, zone, prices.currency or "XXX", level, OPENING.on(day, zone), residents)


def _resident(
    number: int, chance: random.Random, day: date, zone: ZoneInfo, level: float
) -> Resident:
    home_early = number % 4 == 2
    arrival = (
        chance.randint(13 * 60, 14 * 60 + 30) if home_early else chance.randint(17 * 60, 21 * 60)
    )
    by = chance.choice((6 * 60, 6 * 60 + 30, 7 * 60, 7 * 60 + 30, 8 * 60))
    must_kwh, extra_kwh = chance.choice((7, 10, 14, 20)), chance.choice((0, 4, 5, 8))
    battery_wh = chance.choice((52_000, 58_000, 77_000))
    room_wh = 1000 * (must_kwh + extra_kwh) + chance.randint(4000, 15_000)
    watts, wiring = CARS[(number - 1) % len(CARS)]
    return Resident(
        name=f"home-{number:02}",
        car=Car(battery_wh, battery_wh - room_wh, watts, wiring.phases),
        wiring=wiring,
        meter_wh=chance.randint(100_000, 5_000_000),
        arrives=TimeOfDay(arrival).on(day, zone),
        leaves=TimeOfDay(by + chance.randint(1, 20)).on(day + timedelta(days=1), zone),
        by=f"{by // 60:02}:{by % 60:02}",
        must_kwh=must_kwh,
        must_price=_scaled(level, chance.uniform(2, 3)),
        extra_kwh=extra_kwh,
        extra_price=_scaled(level, chance.uniform(0.8, 1.4)),
    )


def _scaled(level: float, factor: float) -> Decimal:
    return round(Decimal(f"{level * factor:.3g}"), 6).normalize()


def local_zone(prices: PriceSeries) -> ZoneInfo:
    """The file's zone; for a bare offset, the fixed zone nearest to it."""
    if isinstance(prices.zone, ZoneInfo):
        return prices.zone
    offset = prices.zone.utcoffset(None) if prices.zone else None
    hours = max(-12, min(14, round(offset.total_seconds() / 3600))) if offset else 0
    return ZoneInfo(f"Etc/GMT{-hours:+}" if hours else "UTC")
