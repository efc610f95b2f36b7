"""Make room for limits in watts: each charger's share, a limit from outside, and a slot's peak."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.add_column("slots", sa.Column("peak_watts", sa.BigInteger))
    op.create_table(
        "shares",
        sa.Column("market", sa.String(64), primary_key=True),
        sa.Column("charger", sa.String(64), primary_key=True),
        sa.Column("record", sa.Text, nullable=False),
    )
    op.create_table(
        "lower_limits",
        sa.Column("market", sa.String(64), primary_key=True),
        sa.Column("watts", sa.BigInteger, nullable=False),
        sa.Column("until", sa.BigInteger, nullable=False),
    )
