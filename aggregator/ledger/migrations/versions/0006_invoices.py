"""Make room for customers, and for invoices with their items and PDFs."""

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.create_table(
        "customers",
        sa.Column("market", sa.String(64), primary_key=True),
        sa.Column("household", sa.String(64), primary_key=True),
        sa.Column("name", sa.Text, nullable=False),
        sa.Column("address", sa.Text, nullable=False),
        sa.Column("email", sa.Text, nullable=False),
    )
    op.create_table(
        "invoices",
        sa.Column("number", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("market", sa.String(64), nullable=False),
        sa.Column("household", sa.String(64), nullable=False),
        sa.Column("month", sa.String(7), nullable=False),
        sa.Column("customer", sa.Text, nullable=False),
        sa.Column("invoice", sa.Text, nullable=False),
    )
    op.create_index("invoices_by_month", "invoices", ["market", "month", "household"], unique=True)
    op.create_table(
        "invoice_items",
        sa.Column("number", sa.BigInteger, primary_key=True),
        sa.Column("place", sa.Integer, primary_key=True),
        sa.Column("market", sa.String(64), nullable=False),
        sa.Column("kind", sa.String(16), nullable=False),
        sa.Column("charger", sa.String(64), nullable=False),
        sa.Column("reference", sa.String(64), nullable=False),
        sa.Column("at", sa.BigInteger, nullable=False),
        sa.Column("amount", sa.BigInteger, nullable=False),
    )
    op.create_index(
        "invoice_items_by_source", "invoice_items", ["market", "kind", "charger", "reference"]
    )
    op.create_table(
        "invoice_pdfs",
        sa.Column("number", sa.BigInteger, primary_key=True, autoincrement=False),
        sa.Column("pdf", sa.LargeBinary, nullable=False),
    )
