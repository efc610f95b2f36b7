"""The cost of the m-th unit in a slot: spare solar first, then the grid, dearer for each car."""

from dataclasses import dataclass
from datetime import datetime, tzinfo
from typing import Annotated

from msgspec import Meta

from aggregator.costs.series import PriceSeries
from aggregator.mechanism import CostCurve
from protocol.money import Amount
from protocol.terms import Terms
from service.local_time import TimeOfDay
from service.settings import Section

_QUARTER_HOUR = 900


class SolarSpell(Section, frozen=True, kw_only=True, rename={"start": "from", "end": "to"}):
    start: TimeOfDay
    end: TimeOfDay
    kw: Annotated[float, Meta(ge=0, le=10**6)]

    def __post_init__(self) -> None:
        if self.end <= self.start:
            raise ValueError("`to` must be later than `from`")


class SupplySettings(Section, frozen=True, kw_only=True):
    spare_solar: tuple[SolarSpell, ...] = ()
    solar_price: Amount = Amount(0)
    extra_car_cost: Amount = Amount(0)
    """Added to the price of a kWh for each unit that the slot already draws from the grid."""
    limit_kw: Annotated[float, Meta(ge=0, le=10**7)] | None = None
    """What the feeder can carry for cars."""

    def __post_init__(self) -> None:
        if self.extra_car_cost < 0:
            raise ValueError("extra_car_cost must not be negative")


@dataclass
class SupplyModel:
    """A `CostSource`."""

    prices: PriceSeries
    settings: SupplySettings
    terms: Terms
    zone: tzinfo

    def __call__(self, slot: int) -> CostCurve:
        terms, settings = self.terms, self.settings
        start, end = terms.start_of(slot), terms.start_of(slot + 1)
        published = self.prices.mean(start, end)
        grid = self.prices.estimate(start, end) if published is None else published
        solar_units = int(self._solar_wh(start, end) // terms.unit_wh)
        limit_wh = settings.limit_kw and round(settings.limit_kw * terms.slot_seconds / 3.6)
        return CostCurve(
            costs=(terms.per_unit(settings.solar_price),) * solar_units + (terms.per_unit(grid),),
            step=terms.per_unit(settings.extra_car_cost),
            limit=None if limit_wh is None else int(limit_wh // terms.unit_wh),
            published=published is not None,
        )

    def _solar_wh(self, start: int, end: int) -> float:
        wh = 0.0
        for quarter in range(start, end, _QUARTER_HOUR):
            local = datetime.fromtimestamp(quarter, self.zone)
            minute = 60 * local.hour + local.minute
            for spell in self.settings.spare_solar:
                overlap = min(spell.end, minute + 15) - max(spell.start, minute)
                wh += max(0, overlap) * spell.kw * 1000 / 60
        return wh
