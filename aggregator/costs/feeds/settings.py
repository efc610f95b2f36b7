"""The `prices` section of a market's settings."""

from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta

from aggregator.costs.feeds.tariff import Band, week_of_prices
from aggregator.costs.readers import ReadOptions
from aggregator.tables.stamps import DateOrder
from aggregator.tables.table import DecimalMark
from service.settings import Section

Url = Annotated[
    str, Meta(pattern=r"^https?://[^\s/]+\S*\Z", description="an http:// or https:// URL")
]
Code = Annotated[
    str, Meta(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}\Z", description="letters, digits, _ and -")
]


class Entsoe(Section, frozen=True, kw_only=True):
    area: Code
    token: str
    url: Url = "https://web-api.tp.entsoe.eu/api"


class Octopus(Section, frozen=True, kw_only=True):
    product: Code
    region: Annotated[str, Meta(pattern=r"^[A-P]\Z", description="a letter from A to P")]
    url: Url = "https://api.octopus.energy"


class Awattar(Section, frozen=True, kw_only=True):
    country: Literal["at", "de"]
    url: Url | None = None


class NordPool(Section, frozen=True, kw_only=True):
    area: Code
    url: Url = "https://dataportal-api.nordpoolgroup.com"


class EnergyCharts(Section, frozen=True, kw_only=True):
    area: Code
    url: Url = "https://api.energy-charts.info"


class Tibber(Section, frozen=True, kw_only=True):
    token: str
    home: Code | None = None
    """Its id, where the account has several."""
    url: Url = "https://api.tibber.com/v1-beta/gql"


_SOURCES = (
    "file",
    "folder",
    "url",
    "entsoe",
    "octopus",
    "awattar",
    "nordpool",
    "energy_charts",
    "tibber",
    "tariff",
    "cost_table",
)


class PriceSettings(Section, frozen=True, kw_only=True):
    file: Path | None = None
    folder: Path | None = None
    url: Url | None = None
    entsoe: Entsoe | None = None
    octopus: Octopus | None = None
    awattar: Awattar | None = None
    nordpool: NordPool | None = None
    energy_charts: EnergyCharts | None = None
    tibber: Tibber | None = None
    tariff: tuple[Band, ...] | None = None
    cost_table: Path | None = None

    column: str | None = None
    unit: str | None = None
    timezone: ZoneInfo | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    poll_minutes: Annotated[int, Meta(ge=1, le=1440)] | None = None

    def __post_init__(self) -> None:
        if sum(getattr(self, name) is not None for name in _SOURCES) != 1:
            raise ValueError(f"give exactly one of {', '.join(_SOURCES)}")
        if self.tariff is not None:
            week_of_prices(self.tariff)

    def read_options(self, market_zone: ZoneInfo) -> ReadOptions:
        zone = self.timezone or market_zone
        return ReadOptions(self.column, zone, self.unit, self.date_order, self.decimal)
