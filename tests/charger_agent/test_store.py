import contextlib
import sqlite3

import pytest

from charger_agent.logic.agent import AgentChanges
from charger_agent.store import FORMAT_VERSION, Store
from protocol.messages import MAX_CORRECTIONS, Correction
from protocol.parsing import InputError


def test_a_newer_store_is_refused_and_left_alone(tmp_path):
    Store(path := tmp_path / "agent.db").close()
    db = sqlite3.connect(path)
    db.execute(f"PRAGMA user_version = {FORMAT_VERSION + 1}")
    db.close()
    before = path.read_bytes()
    with pytest.raises(InputError, match="newer Fairplug"):
        Store(path)
    assert path.read_bytes() == before


def corrections_after(path, *welcomes):
    with contextlib.closing(Store(path)) as store:
        for listed in welcomes:
            store.save(
                AgentChanges(corrections={Correction(*each, 0, -5, "why") for each in listed})
            )
    with contextlib.closing(sqlite3.connect(path)) as db:
        return db.execute("SELECT session, at FROM corrections ORDER BY at").fetchall()


def test_a_correction_entered_again_after_a_restore_counts_once(tmp_path):
    before, restored, again = [("a", 1), ("b", 2)], [], [("a", 3)]
    assert corrections_after(tmp_path / "agent.db", before, restored, again) == [("b", 2), ("a", 3)]


def test_a_correction_too_old_to_be_listed_is_kept(tmp_path):
    entries = [("a", at) for at in range(MAX_CORRECTIONS + 1)]
    assert corrections_after(tmp_path / "agent.db", entries[:1], entries[1:]) == entries
