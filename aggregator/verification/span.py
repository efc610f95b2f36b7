"""How far back `verify` looks unless it is told."""

from datetime import datetime, tzinfo

from sqlalchemy import Engine, func, select

from aggregator.ledger import schema
from protocol.terms import Terms
from service.local_time import TimeOfDay

RECENT_DAYS = 7


def recent_start(engine: Engine, market: str, terms: Terms, zone: tzinfo) -> int:
    """The midnight a week before the newest bill, so that an old ledger's bills are checked too.

    It is 0 if the market began later than that.
    """
    bills, slots = schema.bills.c, schema.slots.c
    with engine.begin() as db:
        billed = db.scalar(select(func.max(bills.left_at)).where(bills.market == market))
        ends = select(func.min(slots.slot), func.max(slots.slot)).where(slots.market == market)
        first_slot, last_slot = db.execute(ends).one()
    if last_slot is None:
        return 0
    # One false leaving time, far ahead, must not hide the true bills.
    newest = terms.start_of(last_slot + 1)
    newest = newest if billed is None else min(newest, billed)
    day = datetime.fromtimestamp(max(0, newest - RECENT_DAYS * 24 * 3600), zone).date()
    start = TimeOfDay(0).on(day, zone)
    return start if start > terms.start_of(first_slot) else 0
