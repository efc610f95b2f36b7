"""Give each charger a cap in watts. Zero leaves it at `rate` whole tiers."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.add_column("chargers", sa.Column("watts", sa.Integer, nullable=False, server_default="0"))
