"""What the package does to the store. `deploy/deb/check.sh` installs the package itself."""

import contextlib
import runpy
import sqlite3

import pytest

from protocol.parsing import InputError
from tests.support.commands import ROOT

fit_store = runpy.run_path(str(ROOT / "deploy/deb/prepare.py"))["fit_store"]


def write(store, version, bill):
    with contextlib.closing(sqlite3.connect(store)) as db:
        db.executescript(
            "PRAGMA journal_mode = WAL; CREATE TABLE IF NOT EXISTS bills (name);"
            f"INSERT INTO bills VALUES ('{bill}'); PRAGMA user_version = {version}"
        )


def read(store):
    with contextlib.closing(sqlite3.connect(store)) as db:
        bills = "".join(name for (name,) in db.execute("SELECT name FROM bills"))
        return db.execute("PRAGMA user_version").fetchone()[0], bills


def test_a_roll_back_gets_the_store_from_before_the_last_upgrade(tmp_path):
    store = tmp_path / "agent.db"
    for before, since, left in (("a", "b", "a"), ("c", "d", "ac")):
        write(store, 1, before)
        fit_store(store, 3)
        write(store, 3, since)
        fit_store(store, 2)
        assert read(store) == (1, left)
        assert read(tmp_path / "agent.db.format-3") == (3, left + since)


def test_a_store_that_needs_no_migration_is_not_copied(tmp_path):
    fit_store(store := tmp_path / "agent.db", 2)
    assert not store.exists()
    write(store, 2, "a")
    fit_store(store, 2)
    assert list(tmp_path.iterdir()) == [store]


def test_a_newer_store_with_no_copy_is_left_alone(tmp_path):
    write(store := tmp_path / "agent.db", 3, "a")
    with pytest.raises(InputError, match="no older copy"):
        fit_store(store, 2)
    assert read(store) == (3, "a")
