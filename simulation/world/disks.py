"""The real store and the real ledger, in memory."""

import contextlib
import functools
import sqlite3
import tempfile
from collections.abc import Callable
from pathlib import Path

from sqlalchemy import Engine, StaticPool, create_engine

from aggregator.ledger.database import open_database
from charger_agent.logic.agent import AgentChanges
from charger_agent.store import Store

Hazard = Callable[[], None]
"""Called before and after each commit. It may raise `CrashError`."""


class CrashError(Exception):
    """The process dies here."""


def no_hazard() -> None:
    return


class MemoryStore(Store):
    def __init__(self, hazard: Hazard) -> None:
        super().__init__(Path(":memory:"))
        self._hazard, self.full = hazard, False

    def save(self, changes: AgentChanges, handled_through: int | None = None) -> None:
        if changes.sessions:
            if self.full:
                raise sqlite3.OperationalError("database or disk is full")
            self._hazard()
        super().save(changes, handled_through)
        if changes.sessions:
            self._hazard()


def empty_ledger() -> Engine:
    template, model = _template()
    copy = sqlite3.connect(":memory:")
    template.backup(copy)
    # Compiling statements anew for each world would take longer than a night does.
    pool = StaticPool(lambda: copy)  # type: ignore[arg-type]
    return Engine(pool, model.dialect, model.url, execution_options=model.get_execution_options())


@functools.cache
def _template() -> tuple[sqlite3.Connection, Engine]:
    """A migrated ledger, and an engine whose dialect and compiled statements all copies share."""
    template = sqlite3.connect(":memory:")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "ledger.sqlite"
        open_database(path).dispose()
        with contextlib.closing(sqlite3.connect(path)) as migrated:
            migrated.backup(template)
    model = create_engine("sqlite://", execution_options={"compiled_cache": {}})
    model.connect().close()  # The dialect learns SQLite's version from its first connection.
    return template, model
