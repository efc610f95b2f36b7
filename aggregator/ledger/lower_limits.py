"""Each market's limit from outside. Every process reads it, so it reaches a standby too."""

from sqlalchemy import Engine, delete, select

from aggregator.ledger import schema
from aggregator.ledger.rows import replace_rows
from aggregator.market.limit.shares import LowerLimit


def lower_limits(engine: Engine, now: float) -> dict[str, LowerLimit]:
    """By market, those that have not run out."""
    query = select(schema.lower_limits).where(schema.lower_limits.c.until > int(now))
    with engine.begin() as db:
        return {row.market: LowerLimit(row.watts, row.until) for row in db.execute(query)}


def store_lower_limit(engine: Engine, market: str, lower: LowerLimit | None) -> None:
    """It replaces any other. None lifts it."""
    with engine.begin() as db:
        if lower is None:
            db.execute(delete(schema.lower_limits).filter_by(market=market))
        else:
            replace_rows(db, schema.lower_limits, [{"market": market} | lower._asdict()])
