"""The tables as they are today. A change here needs a migration; a test compares the two."""

from sqlalchemy import (
    BigInteger,
    Boolean,
    Column,
    Double,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    Text,
)

metadata = MetaData()


def _name(column: str) -> Column[str]:
    return Column(column, String(64), primary_key=True)


markets = Table(
    "markets",
    metadata,
    _name("market"),
    Column("currency", String(3), nullable=False),
    Column("slot_seconds", Integer, nullable=False),
    Column("unit_wh", Integer, nullable=False),
    Column("first_slot", BigInteger, nullable=False),
    Column("next_slot", BigInteger, nullable=False),
    # The ratchet: JSON pairs of household and rate, then its rows as deflated little-endian int64.
    Column("households", Text, nullable=False),
    Column("prices", LargeBinary, nullable=False),
)

prices = Table(
    "prices",
    metadata,
    _name("market"),
    Column("received_at", BigInteger, nullable=False),
    Column("intervals", Text, nullable=False),
)

slots = Table(
    "slots",
    metadata,
    _name("market"),
    Column("slot", BigInteger, primary_key=True),
    Column("costs", Text, nullable=False),
    Column("missed", Boolean, nullable=False),
    Column("units", Integer, nullable=False),
    Column("billed_wh", BigInteger, nullable=False),
    Column("curtailed_cars", Integer, nullable=False),
    Column("peak_watts", BigInteger),  # Of the meters together. Known only under a limit.
)

sessions = Table(
    "sessions",
    metadata,
    _name("market"),
    _name("charger"),
    _name("session"),
    Column("retired_at", BigInteger),
    Column("state", Text, nullable=False),
    Index("sessions_in_use", "market", "retired_at"),
)

# Every version of every report, as the virtual market saw it from `from_slot` on.
reports = Table(
    "reports",
    metadata,
    _name("market"),
    _name("charger"),
    _name("session"),
    Column("from_slot", BigInteger, primary_key=True),
    Column("household", String(64), nullable=False),
    Column("bid", Text, nullable=False),
    Index("reports_by_slot", "market", "from_slot"),
)

# Only `differences`, the agent's verdict, is written after the bill has been issued.
bills = Table(
    "bills",
    metadata,
    _name("market"),
    _name("charger"),
    _name("session"),
    Column("household", String(64), nullable=False),
    Column("left_at", BigInteger, nullable=False),
    Column("wh", BigInteger, nullable=False),
    Column("curtailed_wh", BigInteger, nullable=False),
    Column("total", BigInteger, nullable=False),
    Column("bill", Text, nullable=False),
    Column("differences", Text),
    Index("bills_by_time", "market", "left_at"),
)

chargers = Table(
    "chargers",
    metadata,
    _name("name"),
    Column("market", String(64), nullable=False),
    Column("label", Text, nullable=False),
    Column("household", String(64), nullable=False),
    Column("rate", Integer, nullable=False),
    Column("password_hash", String(64), nullable=False),
    Column("revoked", Boolean, nullable=False),
    Column("changes", BigInteger, nullable=False),
    Column("watts", Integer, nullable=False, server_default="0"),
)

gates = Table(
    "gates",
    metadata,
    _name("market"),
    Column("slot", BigInteger, primary_key=True),
    Column("inputs", Text, nullable=False),
)

# `amounts` are deflated little-endian int64, in the order of `markets.households`.
dividends = Table(
    "dividends",
    metadata,
    _name("market"),
    Column("slot", BigInteger, primary_key=True),
    Column("month", String(7), nullable=False),
    Column("total", BigInteger, nullable=False),
    Column("amounts", LargeBinary, nullable=False),
)

dividend_months = Table(
    "dividend_months",
    metadata,
    _name("market"),
    Column("month", String(7), primary_key=True),
    Column("total", BigInteger, nullable=False),
    Column("amounts", LargeBinary, nullable=False),
)

corrections = Table(
    "corrections",
    metadata,
    _name("market"),
    _name("charger"),
    _name("session"),
    Column("at", BigInteger, primary_key=True),
    Column("wh", BigInteger, nullable=False),
    Column("amount", BigInteger, nullable=False),
    Column("reason", Text, nullable=False),
)

orders = Table(
    "orders",
    metadata,
    _name("market"),
    _name("charger"),
    _name("session"),
    Column("wh", BigInteger),
)

shares = Table(
    "shares",
    metadata,
    _name("market"),
    _name("charger"),
    Column("record", Text, nullable=False),
)

lower_limits = Table(
    "lower_limits",
    metadata,
    _name("market"),
    Column("watts", BigInteger, nullable=False),
    Column("until", BigInteger, nullable=False),
)

leases = Table(
    "leases",
    metadata,
    _name("market"),
    Column("holder", String(64), nullable=False),
    Column("until", Double, nullable=False),
)

archive = Table(
    "archive",
    metadata,
    _name("market"),
    _name("kind"),
    Column("before_slot", BigInteger, primary_key=True),
    Column("rows", LargeBinary, nullable=False),
)

customers = Table(
    "customers",
    metadata,
    _name("market"),
    _name("household"),
    Column("name", Text, nullable=False),
    Column("address", Text, nullable=False),
    Column("email", Text, nullable=False),
)

# `invoice` is the whole of it, as JSON. The other columns, and the items, are for finding it.
invoices = Table(
    "invoices",
    metadata,
    Column("number", BigInteger, primary_key=True, autoincrement=False),
    Column("market", String(64), nullable=False),
    Column("household", String(64), nullable=False),
    Column("month", String(7), nullable=False),
    Column("customer", Text, nullable=False),
    Column("invoice", Text, nullable=False),
    Index("invoices_by_month", "market", "month", "household", unique=True),
)

invoice_items = Table(
    "invoice_items",
    metadata,
    Column("number", BigInteger, primary_key=True),
    Column("place", Integer, primary_key=True),
    Column("market", String(64), nullable=False),
    Column("kind", String(16), nullable=False),
    Column("charger", String(64), nullable=False),
    Column("reference", String(64), nullable=False),
    Column("at", BigInteger, nullable=False),
    Column("amount", BigInteger, nullable=False),
    Index("invoice_items_by_source", "market", "kind", "charger", "reference"),
)

invoice_pdfs = Table(
    "invoice_pdfs",
    metadata,
    Column("number", BigInteger, primary_key=True, autoincrement=False),
    Column("pdf", LargeBinary, nullable=False),
)
