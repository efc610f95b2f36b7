"""The agent's SQLite file: its sessions, with their outbox and bills, and the driver's requests.

Only the newest update of a session is ever worth sending, so the outbox is that update, kept with
its session until the aggregator's receipt arrives.
"""

import sqlite3
from pathlib import Path
from typing import TypeVar

import msgspec
import structlog

from charger_agent.logic.agent import AgentChanges
from charger_agent.logic.requests import Request
from charger_agent.logic.session import Session
from protocol.billing import Statement
from protocol.messages import MAX_CORRECTIONS, Bill, Correction
from protocol.parsing import InputError
from service.language import _

FORMAT_VERSION = 2

Fact = TypeVar("Fact", bound=msgspec.Struct)

_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS sessions (
    id TEXT PRIMARY KEY, plugged_at INTEGER NOT NULL, billed INTEGER NOT NULL, state TEXT NOT NULL
);
CREATE INDEX IF NOT EXISTS sessions_by_time ON sessions (billed, plugged_at);
CREATE TABLE IF NOT EXISTS corrections (
    session TEXT NOT NULL, at INTEGER NOT NULL, entry TEXT NOT NULL, PRIMARY KEY (session, at)
);
CREATE TABLE IF NOT EXISTS facts (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS requests (id INTEGER PRIMARY KEY AUTOINCREMENT, request TEXT NOT NULL);
INSERT OR IGNORE INTO facts VALUES ('identity', lower(hex(randomblob(6))));
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
# Format 2 names a session's phase, and keeps how much energy has been commanded.
_FROM_FORMAT_1 = """
BEGIN IMMEDIATE;
UPDATE sessions SET state = json_insert(
    state,
    '$.phase', CASE
        WHEN billed THEN 'billed'
        WHEN json_extract(state, '$.metering.left_at') IS NOT NULL THEN 'ended'
        ELSE 'plugged'
    END,
    '$.allowed_wh', (
        SELECT coalesce(max(json_extract(value, '$.wh')), 0) FROM json_each(state, '$.plan.targets')
        WHERE json_extract(value, '$.slot') * json_extract(state, '$.plan.terms.slot_seconds')
            <= json_extract(state, '$.meter.looked_at')
    )
);
PRAGMA user_version = 2;
COMMIT;
"""
_REQUEST: msgspec.json.Decoder[Request] = msgspec.json.Decoder(Request)


class Store:
    def __init__(self, path: Path) -> None:
        try:
            self._db = sqlite3.connect(path)
            version = self._db.execute("PRAGMA user_version").fetchone()[0]
            if version > FORMAT_VERSION:
                raise InputError(f"store: {path} was written by a newer Fairplug: upgrade this one")
            if version == 0:
                if self._db.execute("SELECT 1 FROM sqlite_master").fetchone():
                    raise InputError(f"store: {path} holds something other than an agent's store")
                self._db.execute("PRAGMA journal_mode = WAL")
                self._db.executescript(_SCHEMA)
            elif version == 1:
                self._db.executescript(_FROM_FORMAT_1)
            self._db.execute("PRAGMA synchronous = FULL")
            query = "SELECT value FROM facts WHERE name = 'identity'"
            self.identity: str = self._db.execute(query).fetchone()[0]
        except sqlite3.Error as error:
            raise InputError(f"store: {path} cannot be opened: {error}") from None

    def close(self) -> None:
        self._db.close()

    def save(self, changes: AgentChanges, handled_through: int | None = None) -> None:
        """Commit `changes`, and with them the removal of the requests that led to them."""
        with self._db:
            for session in changes.sessions.values():
                self._db.execute(
                    "INSERT OR REPLACE INTO sessions VALUES (?, ?, ?, ?)",
                    (session.id, session.metering.plugged_at, bool(session.bill), _json(session)),
                )
            self._save_corrections(changes.corrections)
            facts = (changes.terms, changes.preferences, changes.mark, changes.allotment)
            for fact in filter(None, (*facts, changes.dividends)):
                self._db.execute(
                    "REPLACE INTO facts VALUES (?, ?)", (type(fact).__name__, _json(fact))
                )
            if handled_through is not None:
                self._db.execute("DELETE FROM requests WHERE id <= ?", (handled_through,))

    def _save_corrections(self, listed: set[Correction]) -> None:
        """The ledger's list for a session replaces ours, or one lost in a restore and entered
        again would count twice. A full list says nothing of those older than its first."""
        after = min(each.at for each in listed) if len(listed) >= MAX_CORRECTIONS else -1
        keys = {(each.session, each.at) for each in listed}
        query = "SELECT session, at FROM corrections WHERE session = ? AND at > ?"
        for session in {each.session for each in listed}:
            lost = set(self._db.execute(query, [session, after])) - keys
            self._db.executemany("DELETE FROM corrections WHERE session = ? AND at = ?", lost)
        self._db.executemany(
            "INSERT OR IGNORE INTO corrections VALUES (?, ?, ?)",
            [(each.session, each.at, _json(each)) for each in listed],
        )

    def fact(self, kind: type[Fact]) -> Fact | None:
        row = self._db.execute("SELECT value FROM facts WHERE name = ?", [kind.__name__]).fetchone()
        return msgspec.json.decode(row[0], type=kind) if row else None

    def keep(self, fact: msgspec.Struct) -> None:
        with self._db:
            self._db.execute("REPLACE INTO facts VALUES (?, ?)", (type(fact).__name__, _json(fact)))

    def billed_ids(self, since: int) -> list[str]:
        query = "SELECT id FROM sessions WHERE billed = 1 AND plugged_at >= ? ORDER BY plugged_at"
        return [row[0] for row in self._db.execute(query, [since])]

    def sessions(self, *, billed: bool, since: int = 0) -> list[Session]:
        query = (
            "SELECT state FROM sessions WHERE billed = ? AND plugged_at >= ? ORDER BY plugged_at"
        )
        rows = self._db.execute(query, [billed, since])
        return [msgspec.json.decode(row[0], type=Session) for row in rows]

    def session(self, name: str) -> Session | None:
        row = self._db.execute("SELECT state FROM sessions WHERE id = ?", [name]).fetchone()
        return msgspec.json.decode(row[0], type=Session) if row else None

    def statements(self, since: int = 0) -> list[Statement]:
        """By plug-in time. A stay with no energy is left out."""
        billed = self.sessions(billed=True, since=since)
        found = (self._statement(session, session.bill) for session in billed if session.bill)
        return [each for each in found if not each.empty]

    def statement(self, name: str) -> Statement | None:
        session = self.session(name)
        return self._statement(session, session.bill) if session and session.bill else None

    def _statement(self, session: Session, bill: Bill) -> Statement:
        query = "SELECT entry FROM corrections WHERE session = ? ORDER BY at"
        rows = self._db.execute(query, [session.id])
        corrections = tuple(msgspec.json.decode(row[0], type=Correction) for row in rows)
        return Statement(bill=bill, differences=session.differences, corrections=corrections)

    def latest_session(self) -> Session | None:
        row = self._db.execute(
            "SELECT id FROM sessions ORDER BY plugged_at DESC LIMIT 1"
        ).fetchone()
        return self.session(row[0]) if row else None

    def leave_request(self, request: Request) -> None:
        try:
            with self._db:
                self._db.execute("INSERT INTO requests (request) VALUES (?)", [_json(request)])
        except sqlite3.OperationalError as error:
            structlog.get_logger().warning("a request cannot be stored", cause=str(error))
            raise InputError(_("the charger cannot store this: its disk may be full")) from None

    def requests(self, after: int = 0) -> dict[int, Request]:
        rows = self._db.execute(
            "SELECT id, request FROM requests WHERE id > ? ORDER BY id", [after]
        )
        return {number: _REQUEST.decode(request) for number, request in rows}


def _json(value: object) -> str:
    return msgspec.json.encode(value).decode()
