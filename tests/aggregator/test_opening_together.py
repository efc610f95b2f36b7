"""Two processes that create or upgrade one ledger: the later one waits."""

import sqlite3
import threading
from contextlib import closing

import pytest

from aggregator.ledger.chargers import load_chargers
from aggregator.ledger.database import open_database


def writing(path, journal):
    other = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
    other.execute(f"PRAGMA journal_mode = {journal}")
    other.execute("BEGIN IMMEDIATE")
    return closing(other)


@pytest.mark.parametrize("journal", ["DELETE", "WAL"], ids=["setting the journal", "migrating"])
def test_opening_a_new_ledger_waits_for_another_writer(tmp_path, journal):
    with writing(tmp_path / "ledger.db", journal) as other:
        (release := threading.Timer(1, other.commit)).start()
        try:
            engine = open_database(tmp_path / "ledger.db")
        finally:
            release.join()
    assert load_chargers(engine) == {}


def test_a_ledger_in_todays_format_opens_beside_a_writer(tmp_path):
    open_database(tmp_path / "ledger.db").dispose()
    with writing(tmp_path / "ledger.db", "WAL"):
        assert load_chargers(open_database(tmp_path / "ledger.db")) == {}
