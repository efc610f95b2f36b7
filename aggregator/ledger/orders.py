"""What an operator asks of a running market, and the corrections that follow issued bills."""

from sqlalchemy import Engine, insert, select

from aggregator.ledger import schema
from aggregator.ledger.rows import replace_rows
from aggregator.market.settlement import Correction, Settle


def order_settlement(engine: Engine, market: str, order: Settle) -> None:
    with engine.begin() as db:
        replace_rows(db, schema.orders, [{"market": market, **order._asdict()}])


def waiting_orders(engine: Engine) -> list[tuple[str, Settle]]:
    with engine.begin() as db:
        return [
            (row.market, Settle(row.charger, row.session, row.wh))
            for row in db.execute(select(schema.orders))
        ]


def add_correction(engine: Engine, market: str, correction: Correction) -> None:
    with engine.begin() as db:
        db.execute(insert(schema.corrections).values(market=market, **correction._asdict()))
