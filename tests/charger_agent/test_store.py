import sqlite3

import pytest

from charger_agent.store import FORMAT_VERSION, Store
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
