"""The cost of the m-th unit in a slot (section 4.1 of the paper).

Solar that the households do not use goes first. Then comes the grid, with its fee and tax, and a
congestion cost for each unit already drawn from it, up to what the feeder carries.
"""

import math
from datetime import datetime, tzinfo
from typing import Annotated

from msgspec import Meta

from aggregator.costs.profiles import QUARTER_HOUR, ProfileSettings, read_profile
from aggregator.costs.series import PriceSeries
from aggregator.mechanism import CostCurve
from protocol.money import Amount, share
from protocol.terms import Terms
from service.local_time import TimeOfDay
from service.settings import Section


class SolarSpell(Section, frozen=True, kw_only=True, rename={"start": "from", "end": "to"}):
    start: TimeOfDay
    end: TimeOfDay
    kw: Annotated[float, Meta(ge=0, le=10**6)]

    def __post_init__(self) -> None:
        if self.end <= self.start:
            raise ValueError("`to` must be later than `from`")


class SupplySettings(Section, frozen=True, kw_only=True):
    solar: ProfileSettings | None = None
    load: ProfileSettings | None = None
    spare_solar: tuple[SolarSpell, ...] = ()
    solar_price: Amount = Amount(0)
    grid_fee: Amount = Amount(0)
    tax_percent: Annotated[float, Meta(ge=0, le=100)] = 0
    extra_car_cost: Amount = Amount(0)
    limit_kw: Annotated[float, Meta(ge=0, le=10**7)] | None = None

    def __post_init__(self) -> None:
        if self.extra_car_cost < 0:
            raise ValueError("extra_car_cost must not be negative")


class SupplyModel:
    """A `CostSource`. Its feed replaces `prices` whenever new ones come."""

    def __init__(
        self, prices: PriceSeries, settings: SupplySettings, terms: Terms, zone: tzinfo
    ) -> None:
        self.prices = prices
        self._settings = settings
        self._terms = terms
        self._zone = zone
        self._solar = settings.solar and read_profile(settings.solar, zone)
        self._load = settings.load and read_profile(settings.load, zone)

    def __call__(self, slot: int) -> CostCurve:
        terms, settings, prices = self._terms, self._settings, self.prices
        start, end = terms.start_of(slot), terms.start_of(slot + 1)
        published = prices.mean(start, end)
        spot = prices.estimate(start, end, self._zone) if published is None else published
        per_kwh = terms.standard_rate
        if spot is not None:
            per_kwh = round((spot + settings.grid_fee) * (1 + settings.tax_percent / 100))
        grid, solar = terms.per_unit(per_kwh), terms.per_unit(settings.solar_price)

        whole, part = divmod(max(0, self.surplus_wh(slot)), terms.unit_wh)
        mixed = [round(grid + (solar - grid) * part / terms.unit_wh)] if part else []
        return CostCurve(
            costs=(*[solar] * whole, *mixed, grid),
            step=terms.per_unit(settings.extra_car_cost),
            limit=self.limit(slot),
            published=published is not None,
            limit_watts=self.limit_watts(slot),
        )

    def price_changes(self, now: int) -> list[int]:
        return self.prices.changes(now)

    def limit(self, slot: int) -> int | None:
        """In whole units."""
        watts = self.limit_watts(slot)
        return None if watts is None else int(watts // self._terms.tier_watts)

    def limit_watts(self, slot: int) -> int | None:
        """The cars' part. The feeder carries the households' load too, and solar relieves it."""
        if self._settings.limit_kw is None:
            return None
        surplus_watts = self.surplus_wh(slot) * 3600 // self._terms.slot_seconds
        return max(0, round(1000 * self._settings.limit_kw) + surplus_watts)

    def surplus_wh(self, slot: int) -> int:
        quarters = range(self._terms.start_of(slot), self._terms.start_of(slot + 1), QUARTER_HOUR)
        return round(250 * math.fsum(map(self._surplus_kw, quarters)))

    def _surplus_kw(self, quarter: int) -> float:
        local = datetime.fromtimestamp(quarter, self._zone)
        minute = 60 * local.hour + local.minute
        spare = sum(
            spell.kw * max(0, min(spell.end, minute + 15) - max(spell.start, minute)) / 15
            for spell in self._settings.spare_solar
        )
        solar, load = (profile(quarter) if profile else 0 for profile in (self._solar, self._load))
        return spare + solar - load


def cost_of_energy(curve: CostCurve, wh: int, unit_wh: int) -> int:
    units, rest = divmod(wh, unit_wh)
    *whole, last = curve.first(units + 1).tolist()
    return int(sum(whole)) + share(last, rest, unit_wh)
