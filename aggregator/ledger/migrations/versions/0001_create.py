"""Create the ledger."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def _names(*columns: str) -> list[sa.Column[str]]:
    return [sa.Column(column, sa.String(64), primary_key=True) for column in columns]


def upgrade() -> None:
    op.create_table(
        "markets",
        *_names("market"),
        sa.Column("currency", sa.String(3), nullable=False),
        sa.Column("slot_seconds", sa.Integer, nullable=False),
        sa.Column("unit_wh", sa.Integer, nullable=False),
        sa.Column("first_slot", sa.BigInteger, nullable=False),
        sa.Column("next_slot", sa.BigInteger, nullable=False),
        sa.Column("households", sa.Text, nullable=False),
        sa.Column("prices", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "prices",
        *_names("market"),
        sa.Column("received_at", sa.BigInteger, nullable=False),
        sa.Column("intervals", sa.Text, nullable=False),
    )
    op.create_table(
        "slots",
        *_names("market"),
        sa.Column("slot", sa.BigInteger, primary_key=True),
        sa.Column("costs", sa.Text, nullable=False),
        sa.Column("missed", sa.Boolean, nullable=False),
        sa.Column("units", sa.Integer, nullable=False),
        sa.Column("billed_wh", sa.BigInteger, nullable=False),
        sa.Column("curtailed_cars", sa.Integer, nullable=False),
    )
    op.create_table(
        "sessions",
        *_names("market", "charger", "session"),
        sa.Column("retired_at", sa.BigInteger),
        sa.Column("state", sa.Text, nullable=False),
    )
    op.create_index("sessions_in_use", "sessions", ["market", "retired_at"])
    op.create_table(
        "reports",
        *_names("market", "charger", "session"),
        sa.Column("from_slot", sa.BigInteger, primary_key=True),
        sa.Column("household", sa.String(64), nullable=False),
        sa.Column("bid", sa.Text, nullable=False),
    )
    op.create_index("reports_by_slot", "reports", ["market", "from_slot"])
    op.create_table(
        "bills",
        *_names("market", "charger", "session"),
        sa.Column("household", sa.String(64), nullable=False),
        sa.Column("left_at", sa.BigInteger, nullable=False),
        sa.Column("wh", sa.BigInteger, nullable=False),
        sa.Column("curtailed_wh", sa.BigInteger, nullable=False),
        sa.Column("total", sa.BigInteger, nullable=False),
        sa.Column("bill", sa.Text, nullable=False),
        sa.Column("differences", sa.Text),
    )
    op.create_index("bills_by_time", "bills", ["market", "left_at"])
    op.create_table(
        "chargers",
        *_names("name"),
        sa.Column("market", sa.String(64), nullable=False),
        sa.Column("label", sa.Text, nullable=False),
        sa.Column("household", sa.String(64), nullable=False),
        sa.Column("rate", sa.Integer, nullable=False),
        sa.Column("password_hash", sa.String(64), nullable=False),
        sa.Column("revoked", sa.Boolean, nullable=False),
        sa.Column("changes", sa.BigInteger, nullable=False),
    )
    op.create_table(
        "gates",
        *_names("market"),
        sa.Column("slot", sa.BigInteger, primary_key=True),
        sa.Column("inputs", sa.Text, nullable=False),
    )
    op.create_table(
        "corrections",
        *_names("market"),
        *_names("charger"),
        *_names("session"),
        sa.Column("at", sa.BigInteger, primary_key=True),
        sa.Column("wh", sa.BigInteger, nullable=False),
        sa.Column("amount", sa.BigInteger, nullable=False),
        sa.Column("reason", sa.Text, nullable=False),
    )
    op.create_table(
        "orders",
        *_names("market"),
        *_names("charger"),
        *_names("session"),
        sa.Column("wh", sa.BigInteger),
    )
    op.create_table(
        "leases",
        *_names("market"),
        sa.Column("holder", sa.String(64), nullable=False),
        sa.Column("until", sa.Double, nullable=False),
    )
    op.create_table(
        "archive",
        *_names("market"),
        *_names("kind"),
        sa.Column("before_slot", sa.BigInteger, primary_key=True),
        sa.Column("rows", sa.LargeBinary, nullable=False),
    )
