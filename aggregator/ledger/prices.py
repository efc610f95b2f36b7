"""A market's recent and coming prices, kept so that a restart needs no feed."""

from dataclasses import dataclass
from decimal import Decimal

import msgspec
from sqlalchemy import Engine, select

from aggregator.costs.series import Interval, PriceSeries
from aggregator.ledger import schema
from aggregator.ledger.rows import replace_rows, to_json


@dataclass(frozen=True)
class PriceLedger:
    engine: Engine
    market: str

    def load(self) -> PriceSeries:
        prices = schema.prices.c
        with self.engine.begin() as db:
            text = db.scalar(select(prices.intervals).where(prices.market == self.market))
        rows = msgspec.json.decode(text or "[]", type=list[tuple[int, int, Decimal]])
        return PriceSeries([Interval(*row) for row in rows])

    def received_at(self) -> int | None:
        prices = schema.prices.c
        with self.engine.begin() as db:
            found: int | None = db.scalar(
                select(prices.received_at).where(prices.market == self.market)
            )
        return found

    def save(self, series: PriceSeries, now: int) -> None:
        row = {"market": self.market, "received_at": now, "intervals": to_json(series.intervals)}
        with self.engine.begin() as db:
            replace_rows(db, schema.prices, [row])
