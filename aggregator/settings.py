"""The aggregator's settings file."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta

from aggregator.costs.feeds.settings import PriceSettings
from aggregator.costs.supply import SupplySettings
from aggregator.market.rules import Enrolment, Rules
from aggregator.mechanism import MECHANISMS
from protocol.link import Broker, Host, Port
from protocol.messages import Label, Name
from protocol.money import Amount
from protocol.parsing import InputError
from protocol.terms import LONGEST_STAY_HOURS, Currency, Rate, Terms
from service.logs import LogSettings
from service.settings import Section
from service.web.site import WebSettings


class ChargerSettings(Section, frozen=True, kw_only=True):
    name: Name
    label: Label | None = None
    household: Name | None = None
    rate: Rate = 1


class MarketSettings(Section, frozen=True, kw_only=True):
    name: Name
    currency: Currency
    timezone: ZoneInfo
    standard_rate: Amount
    prices: PriceSettings
    supply: SupplySettings = SupplySettings()
    chargers: tuple[Name | ChargerSettings, ...]
    mechanism: str = "forecast"
    alpha: Annotated[float, Meta(ge=1, le=10)] = 1
    slot_minutes: Literal[15, 30, 60] = 60
    unit_kwh: Annotated[float, Meta(ge=0.1, le=100)] | None = None
    gate_seconds: Annotated[int, Meta(ge=1, le=600)] = 60
    longest_stay_hours: Annotated[int, Meta(ge=1, le=LONGEST_STAY_HOURS)] = 48
    memory_hours: Annotated[int, Meta(ge=0, le=168)] = 24
    late_stop_wh: Annotated[int, Meta(ge=0, le=1000)] = 50

    def __post_init__(self) -> None:
        if self.mechanism not in MECHANISMS:
            raise ValueError(f"mechanism: choose from {', '.join(MECHANISMS)}")
        if 4 * self.late_stop_wh > self.terms.unit_wh:
            raise ValueError("late_stop_wh must be at most a quarter of a unit")

    @property
    def enrolled(self) -> list[ChargerSettings]:
        return [ChargerSettings(name=c) if isinstance(c, str) else c for c in self.chargers]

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
            chargers={c.name: Enrolment(c.household or c.name, c.rate) for c in self.enrolled},
            gate_seconds=self.gate_seconds,
            memory_seconds=self.memory_hours * 3600,
        )


class EmbeddedBroker(Section, frozen=True, kw_only=True):
    host: Host = "127.0.0.1"
    port: Port = 1883


class AggregatorSettings(Section, frozen=True, kw_only=True):
    ledger: Path
    markets: Annotated[tuple[MarketSettings, ...], Meta(min_length=1)]
    broker: Broker | None = None
    embedded_broker: EmbeddedBroker | None = None
    web: WebSettings | None = None
    log: LogSettings = LogSettings()
    clock_file: Path | None = None

    def __post_init__(self) -> None:
        if self.broker and self.embedded_broker:
            raise ValueError("give `broker` or `embedded_broker`, not both")
        for field, names in (
            ("markets", [market.name for market in self.markets]),
            ("chargers", [each.name for market in self.markets for each in market.enrolled]),
        ):
            if twice := [name for name, count in Counter(names).items() if count > 1]:
                raise ValueError(f"{field}: {twice[0]} is listed twice")

    @property
    def labels(self) -> Callable[[str], str]:
        known = {c.name: c.label for market in self.markets for c in market.enrolled if c.label}
        return lambda name: known.get(name, name)

    def market(self, name: str | None) -> MarketSettings:
        """With no name, the only one."""
        found = [each for each in self.markets if name in (None, each.name)]
        if len(found) != 1:
            raise InputError(f"--market: choose from {', '.join(m.name for m in self.markets)}")
        return found[0]
