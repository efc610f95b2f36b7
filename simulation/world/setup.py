"""What a world is built from."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from aggregator.costs.series import Interval, PriceSeries
from aggregator.costs.supply import SupplyModel
from aggregator.market.rules import CostSource, Enrolment, Rules
from aggregator.settings import MarketSettings
from charger_agent.fuse import Fuse
from charger_agent.logic.home import Home
from charger_agent.notify.settings import NotifySettings
from hw.settings import FAILSAFE_AMPS
from protocol.money import to_decimal
from service.language import Language

HOUR = 3600
MONDAY = 1_704_067_200
"""1 January 2024, 00:00 UTC."""
_FOR_EVER = 2**33

HouseLoad = float | tuple[float, ...]
"""Watts without the car. The house's meter gives phases if this does."""


@dataclass(frozen=True)
class MarketSetup:
    rules: Rules
    costs: CostSource
    name: str = "street"

    @classmethod
    def from_settings(cls, settings: MarketSettings, prices: PriceSeries) -> Self:
        supply = SupplyModel(prices, settings.supply, settings.terms, settings.timezone)
        # No feed replaces these prices, so a slot's costs never change.
        return cls(settings.rules, functools.cache(supply), settings.name)


@dataclass(frozen=True)
class HomeSetup:
    home: Home
    enrolment: Enrolment | None = None
    """By default, as `enroll` would with no flags."""
    limit_w: float = math.inf
    failsafe_amps: int = FAILSAFE_AMPS
    meter_wh: int = 1_000_000
    poll_seconds: float = 300
    """How long the agent waits when nothing happens, with a car plugged in."""
    idle_poll_seconds: float = 900
    fuse: Fuse | None = None
    house_w: HouseLoad = 0
    notify: NotifySettings | None = None
    language: Language | None = None


def price_series(prices: Sequence[int], start: int = MONDAY, seconds: int = HOUR) -> PriceSeries:
    """From millionths a kWh. The first also holds before `start`, and the last goes on."""
    edges = [0, *(start + seconds * index for index in range(1, len(prices))), _FOR_EVER]
    return PriceSeries(list(map(Interval, edges, edges[1:], map(to_decimal, prices))))
