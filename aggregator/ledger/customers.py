"""Who pays for each household."""

from sqlalchemy import Engine, select, union

from aggregator.invoices.invoice import Party
from aggregator.ledger import schema
from aggregator.ledger.dividends import household_names
from aggregator.ledger.rows import replace_rows


def save_customer(engine: Engine, market: str, household: str, party: Party) -> None:
    row = {"name": party.name, "address": party.address, "email": party.email}
    with engine.begin() as db:
        replace_rows(db, schema.customers, [{"market": market, "household": household} | row])


def load_customers(engine: Engine, market: str) -> dict[str, Party]:
    with engine.begin() as db:
        rows = db.execute(select(schema.customers).filter_by(market=market))
        return {r.household: Party(name=r.name, address=r.address, email=r.email) for r in rows}


def known_households(engine: Engine, market: str) -> set[str]:
    """Those that are enrolled, or once were."""
    tables = schema.chargers, schema.bills
    query = union(*(select(each.c.household).filter_by(market=market) for each in tables))
    with engine.begin() as db:
        return {*db.scalars(query), *household_names(db, market)} - {""}
