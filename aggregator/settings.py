"""The aggregator's settings file."""

from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta

from aggregator.costs.feeds.settings import PriceSettings
from aggregator.costs.supply import SupplySettings
from aggregator.invoices.settings import InvoiceSettings
from aggregator.market.gate import MAX_MEMORY_DAYS
from aggregator.market.rules import Rules
from aggregator.mechanism import MECHANISMS
from protocol.link import Broker, Host, Port, is_loopback
from protocol.messages import Name
from protocol.money import Amount
from protocol.parsing import InputError
from protocol.terms import LONGEST_STAY_HOURS, Currency, Terms
from service.logs import LogSettings
from service.settings import Section
from service.web.site import WebSettings


class MarketSettings(Section, frozen=True, kw_only=True):
    name: Name
    currency: Currency
    timezone: ZoneInfo
    standard_rate: Amount
    prices: PriceSettings
    supply: SupplySettings = SupplySettings()
    mechanism: str = "forecast"
    alpha: Annotated[float, Meta(ge=1, le=10)] = 1
    slot_minutes: Literal[15, 30, 60] = 60
    unit_kwh: Annotated[float, Meta(ge=0.1, le=100)] | None = None
    gate_seconds: Annotated[int, Meta(ge=1, le=600)] = 60
    longest_stay_hours: Annotated[int, Meta(ge=1, le=LONGEST_STAY_HOURS)] = 48
    memory_hours: Annotated[int, Meta(ge=0, le=24 * MAX_MEMORY_DAYS)] = 24
    late_stop_wh: Annotated[int, Meta(ge=0, le=1000)] = 50
    scarcity_cap: Amount | None = None
    dividend_percent: Annotated[int, Meta(ge=0, le=100)] = 0

    def __post_init__(self) -> None:
        if self.mechanism not in MECHANISMS:
            raise ValueError(f"mechanism: choose from {', '.join(MECHANISMS)}")
        if (self.scarcity_cap or 0) < 0:
            raise ValueError("scarcity_cap must not be negative")
        if 4 * self.late_stop_wh > self.terms.unit_wh:
            raise ValueError("late_stop_wh must be at most a quarter of a unit")

    @property
    def terms(self) -> Terms:
        return Terms(
            currency=self.currency,
            standard_rate=int(self.standard_rate),
            slot_seconds=self.slot_minutes * 60,  # type: ignore[arg-type]
            unit_wh=round(1000 * (self.unit_kwh or 3 * self.slot_minutes / 60)),
            longest_stay_seconds=self.longest_stay_hours * 3600,
            late_stop_wh=self.late_stop_wh,
        )

    @property
    def rules(self) -> Rules:
        return Rules(
            terms=self.terms,
            mechanism=replace(MECHANISMS[self.mechanism], alpha=self.alpha),
            mechanism_name=self.mechanism,
            gate_seconds=self.gate_seconds,
            memory_seconds=self.memory_hours * 3600,
            scarcity_cap=None if self.scarcity_cap is None else int(self.scarcity_cap),
            dividend_percent=self.dividend_percent,
            timezone=self.timezone,
        )


class EmbeddedBroker(Section, frozen=True, kw_only=True):
    host: Host = "127.0.0.1"
    port: Port = 1883
    certificate: Path | None = None
    key: Path | None = None
    tls: bool | None = None

    def __post_init__(self) -> None:
        wanted = not is_loopback(self.host) if self.tls is None else self.tls
        if (wanted or self.certificate or self.key) and not (self.certificate and self.key):
            raise ValueError("TLS needs `certificate` and `key`: see the `certificates` command")


class AggregatorSettings(Section, frozen=True, kw_only=True):
    ledger: Path | None = None
    postgres: (
        Annotated[str, Meta(pattern=r"^postgres(ql)?://", description="a postgresql:// URL")] | None
    ) = None
    lease_seconds: Annotated[float, Meta(ge=1, le=300)] = 20
    markets: Annotated[tuple[MarketSettings, ...], Meta(min_length=1)]
    broker: Broker | None = None
    logins: Literal["mosquitto", "manual"] = "manual"
    embedded_broker: EmbeddedBroker | None = None
    chargers_reach: Broker | None = None
    invoices: InvoiceSettings | None = None
    web: WebSettings | None = None
    log: LogSettings = LogSettings()
    clock_file: Path | None = None

    def __post_init__(self) -> None:
        if (self.ledger is None) == (self.postgres is None):
            raise ValueError("give either `ledger` or `postgres`")
        if self.broker and self.embedded_broker:
            raise ValueError("give `broker` or `embedded_broker`, not both")
        names = Counter(market.name for market in self.markets)
        if twice := [name for name, count in names.items() if count > 1]:
            raise ValueError(f"markets: {twice[0]} is listed twice")

    @property
    def database(self) -> Path | str:
        return self.ledger or self.postgres or ""

    @property
    def way_in(self) -> Broker:
        """The broker as a charger sees it."""
        own = self.embedded_broker or EmbeddedBroker()
        found = self.chargers_reach or self.broker
        if found is None and own.host in ("0.0.0.0", "::"):
            raise InputError("chargers_reach: say under which name chargers reach this machine")
        return found or Broker(host=own.host, port=own.port, tls=bool(own.certificate))

    def market(self, name: str | None) -> MarketSettings:
        """With no name, the only one."""
        found = [each for each in self.markets if name in (None, each.name)]
        if len(found) != 1:
            raise InputError(f"--market: choose from {', '.join(m.name for m in self.markets)}")
        return found[0]
