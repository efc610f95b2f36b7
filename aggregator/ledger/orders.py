"""What an operator asks of a running market."""

from sqlalchemy import Engine, select

from aggregator.ledger import schema
from aggregator.ledger.rows import replace_rows
from aggregator.market.settlement import Settle


def order_settlement(engine: Engine, market: str, order: Settle) -> None:
    with engine.begin() as db:
        replace_rows(db, schema.orders, [{"market": market, **order._asdict()}])


def waiting_orders(engine: Engine) -> list[tuple[str, Settle]]:
    with engine.begin() as db:
        return [
            (row.market, Settle(row.charger, row.session, row.wh))
            for row in db.execute(select(schema.orders))
        ]
