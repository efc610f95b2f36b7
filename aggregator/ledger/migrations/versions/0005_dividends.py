"""Make room for dividends, by slot and by month."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.create_table(
        "dividends",
        sa.Column("market", sa.String(64), primary_key=True),
        sa.Column("slot", sa.BigInteger, primary_key=True),
        sa.Column("month", sa.String(7), nullable=False),
        sa.Column("total", sa.BigInteger, nullable=False),
        sa.Column("amounts", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "dividend_months",
        sa.Column("market", sa.String(64), primary_key=True),
        sa.Column("month", sa.String(7), primary_key=True),
        sa.Column("total", sa.BigInteger, nullable=False),
        sa.Column("amounts", sa.LargeBinary, nullable=False),
    )
