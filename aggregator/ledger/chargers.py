"""Who is enrolled. Only a hash of each password is kept."""

import hashlib
import hmac
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

from sqlalchemy import Engine, func, select, update

from aggregator.ledger.rows import replace_rows
from aggregator.ledger.schema import chargers
from aggregator.market.rules import Enrolment


@dataclass(frozen=True, slots=True)
class EnrolledCharger:
    name: str
    market: str
    label: str
    household: str
    rate: int = 1
    password_hash: str = ""
    revoked: bool = False
    watts: int = 0
    """The cap, where it is not `rate` whole tiers."""

    @property
    def enrolment(self) -> Enrolment:
        return Enrolment(self.household, self.rate, self.watts)

    def capped(self, cap: Enrolment) -> "EnrolledCharger":
        return replace(self, rate=cap.rate, watts=cap.watts)

    def knows(self, password: str) -> bool:
        return not self.revoked and hmac.compare_digest(self.password_hash, hashed(password))


def hashed(password: str) -> str:
    """One round is enough, as these passwords are long and random, not chosen by people."""
    return hashlib.sha256(password.encode(errors="replace")).hexdigest()


def load_chargers(engine: Engine) -> dict[str, EnrolledCharger]:
    query = select(*(column for column in chargers.c if column.name != "changes"))
    with engine.begin() as db:
        rows = db.execute(query.order_by(chargers.c.name)).mappings()
        return {row["name"]: EnrolledCharger(**row) for row in rows}


def save_chargers(engine: Engine, changed: Sequence[EnrolledCharger]) -> None:
    with engine.begin() as db:
        # A write first, so that SQLite waits for its lock and cannot fail on it later.
        db.execute(update(chargers).filter_by(name="").values(changes=0))
        count = 1 + (db.scalar(select(func.max(chargers.c.changes))) or 0)
        replace_rows(db, chargers, [asdict(each) | {"changes": count} for each in changed])


def save_cap(engine: Engine, name: str, cap: Enrolment) -> None:
    """Only the cap is written, so that a `revoke` at the same moment is not undone."""
    values = {"rate": cap.rate, "watts": cap.watts, "changes": chargers.c.changes + 1}
    with engine.begin() as db:
        db.execute(update(chargers).filter_by(name=name).values(values))


def enrolment_version(engine: Engine) -> int:
    """It grows with every change, and is cheap enough to ask for every second."""
    with engine.begin() as db:
        return int(db.scalar(select(func.sum(chargers.c.changes))) or 0)
