"""The most that a market's meters showed together in each slot."""

from sqlalchemy import Engine, select

from aggregator.ledger import schema


def peak_watts(engine: Engine, market: str, since_slot: int) -> dict[int, int]:
    """Only slots that ran under a limit have one."""
    slots = schema.slots.c
    query = select(slots.slot, slots.peak_watts).where(
        slots.market == market, slots.slot >= since_slot, slots.peak_watts.is_not(None)
    )
    with engine.begin() as db:
        return {row.slot: row.peak_watts for row in db.execute(query)}
