"""Give each stored session the phase that its other fields used to imply."""

import json
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_KEYS = ("market", "charger", "session")


def upgrade() -> None:
    db, sessions = op.get_bind(), sa.table("sessions", *map(sa.column, (*_KEYS, "state")))
    for row in db.execute(sa.select(sessions)).mappings().all():
        try:
            state = _with_phase(json.loads(row["state"]))
        except (ValueError, KeyError, TypeError, AttributeError):
            continue  # The market names a damaged session when it opens.
        own = sa.update(sessions).filter_by(**{key: row[key] for key in _KEYS})
        db.execute(own.values(state=json.dumps(state)))


def _with_phase(state: dict[str, Any]) -> dict[str, Any]:
    superseded = state.pop("superseded")
    if state["settled_wh"] is not None:
        how = state["differences"][0].removeprefix("settled ")
        return state | {"phase": "settled", "settled_how": how, "differences": None}
    if state["bill"] is not None:
        return state | {"phase": "billed" if state["differences"] is None else "checked"}
    if state["metering"]["left_at"] is not None:
        return state | {"phase": "held"}
    return state | {"phase": "superseded" if superseded else "open"}
