"""Which process runs a market.

On PostgreSQL it is a lease, renewed by the database's clock. Every write proves in its own
transaction that the lease is still ours, so a process that was frozen can store nothing. And what
is not stored is never sent. A SQLite file has one server, which holds a file lock.
"""

import contextlib
import fcntl
import math
import secrets
import time
from collections.abc import Iterator
from pathlib import Path

from sqlalchemy import Connection, Engine, extract, func, or_, select, text, update
from sqlalchemy.dialects.postgresql import insert

from aggregator.ledger.schema import leases
from protocol.parsing import InputError

_NOW = extract("epoch", func.clock_timestamp())

# A process frozen in the middle of a write keeps the lease's row locked. PostgreSQL's own timeout
# does not end a transaction that stopped within a batch, so the successor does.
_END_STALLED_WRITE = text("""
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity JOIN leases ON backend_xid = leases.xmax
    WHERE market = :market AND wait_event_type = 'Client'
      AND state_change < clock_timestamp() - make_interval(secs => :seconds)
""")


class LeaseLostError(Exception):
    """Another process has the market now."""


class MarketLock:
    def __init__(self, engine: Engine, market: str, seconds: float) -> None:
        self._engine, self._market, self.seconds = engine, market, seconds
        self._shared = engine.name == "postgresql"
        self._holder = secrets.token_hex(8)
        self._until = -math.inf

    @property
    def held(self) -> bool:
        return time.monotonic() < self._until

    def acquire(self) -> bool:
        if not self._shared:
            self._until = math.inf
            return True
        asked = time.monotonic()
        with self._engine.begin() as db:
            won = self._claim(db)
        self._until = asked + self.seconds if won else -math.inf
        return won

    def _claim(self, db: Connection) -> bool:
        ours = {"holder": self._holder, "until": _NOW + self.seconds}
        free = or_(leases.c.until < _NOW, leases.c.holder == self._holder)
        row = select(free).where(leases.c.market == self._market)
        is_free = db.scalar(row)
        if is_free is False:
            return False  # Without a lock, so that a frozen standby never blocks the holder.
        if is_free and db.scalar(row.with_for_update(skip_locked=True)) is None:
            db.execute(_END_STALLED_WRITE, {"market": self._market, "seconds": self.seconds})
            return False
        claim = insert(leases).values(market=self._market, **ours)
        claim = claim.on_conflict_do_update(index_elements=["market"], set_=ours, where=free)
        return db.execute(claim.returning(leases.c.holder)).first() is not None

    def renew(self) -> None:
        asked = time.monotonic()
        if self._shared:
            with self._engine.begin() as db:
                self.prove(db)
            self._until = asked + self.seconds

    def prove(self, db: Connection) -> None:
        """The row stays locked until `db` commits, so nobody can take over in between."""
        query = update(leases).filter_by(market=self._market, holder=self._holder)
        if self._shared and not db.execute(query.values(until=_NOW + self.seconds)).rowcount:
            self._until = -math.inf
            raise LeaseLostError(self._market)

    def release(self) -> None:
        self._until = -math.inf
        if self._shared:
            query = update(leases).filter_by(market=self._market, holder=self._holder)
            with self._engine.begin() as db:
                db.execute(query.values(holder="", until=0))


@contextlib.contextmanager
def sole_server(ledger: Path) -> Iterator[None]:
    with ledger.with_name(f"{ledger.name}.lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"ledger: an aggregator is already running on {ledger}") from None
        yield
