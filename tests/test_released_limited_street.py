"""`format-2-street` has what format 2 added: legs, shares, a lower limit, dividends and invoices.

Three 11 kW cars share 15 kW. Their two nights in January 2024 are invoiced, and the files were
copied at 01:20 on 1 February, with the cars plugged in. Never rewrite them: add a folder.
"""

import contextlib
import json
import sqlite3
from datetime import UTC

import msgspec
import pytest

from aggregator.invoices.export import pdf_of
from aggregator.ledger.database import open_database
from aggregator.ledger.invoices import find_invoices
from aggregator.ledger.markets import MarketLedger
from aggregator.market.rules import Rules
from aggregator.mechanism import MECHANISMS, CostCurve
from aggregator.verification.history import Verifier
from charger_agent.logic.home import Home, Wiring
from charger_agent.store import Store
from hw.sim.car import steady_car
from protocol.money import MILLION
from protocol.terms import Terms
from simulation.world import HOUR, MONDAY, HomeSetup, MarketSetup, World
from tests.support.commands import DATA
from tests.support.formats import lost, unpack
from tests.support.world import habit

FOLDER = DATA / "format-2-street"
COPIED_AT = MONDAY + 31 * 24 * HOUR + 80 * 60
TERMS = Terms(currency="EUR", standard_rate=400_000)
RULES = Rules(TERMS, MECHANISMS["forecast"], "forecast", dividend_percent=75)
HOME = Home([habit(7, (20, 0.8))], UTC, Wiring(phases=3, max_amps=16), street_has_limit=True)


def costs(slot):
    cents = 30 if slot % 24 > 6 else 10 + slot % 24
    return CostCurve((3 * cents * MILLION // 100,), 30_000, 5, limit_watts=15_000)


def rows(file, tables=None):
    """By table, each row as a dictionary."""
    with contextlib.closing(sqlite3.connect(file)) as db:
        listed = "SELECT name FROM sqlite_master WHERE type = 'table' AND name != 'alembic_version'"
        names = tables or [name for (name,) in db.execute(listed)]
        db.row_factory = sqlite3.Row
        return {name: list(map(dict, db.execute(f"SELECT * FROM {name}"))) for name in names}


def by_id(sessions):
    return {each["id"]: each for each in json.loads(msgspec.json.encode(sessions))}


def test_the_ledger_opens_whole(tmp_path):
    before = rows(file := unpack("ledger", tmp_path / "ledger.db", FOLDER))
    added = ("shares", "lower_limits", "dividends", "customers", "invoices", "invoice_pdfs")
    assert all(before[table] for table in added)
    engine = open_database(file)
    assert lost(before, rows(file, before)) == []

    live = [json.loads(row["state"]) for row in before["sessions"] if not row["retired_at"]]
    assert lost(by_id(live), by_id(MarketLedger(engine, "street", TERMS).load().sessions)) == []
    invoices = sorted(find_invoices(engine, "street"), key=lambda each: each.number)
    assert [each.total / MILLION for each in invoices] == [5.4] * 3
    assert [pdf_of(engine, each) for each in invoices] == [r["pdf"] for r in before["invoice_pdfs"]]


def test_the_night_runs_on_to_right_bills(tmp_path):
    names = ("home-01", "home-02", "home-03")
    stores = {name: Store(unpack(name, tmp_path / f"{name}.db", FOLDER)) for name in names}
    for name, store in stores.items():
        stored = [json.loads(r["state"]) for r in rows(tmp_path / f"{name}.db")["sessions"]]
        read = store.sessions(billed=True) + store.sessions(billed=False)
        assert lost(by_id(stored), by_id(read)) == []
    homes = {
        name: HomeSetup(HOME, meter_wh=store.latest_session().metering.latest.meter_wh)
        for name, store in stores.items()
    }
    with World(MarketSetup(RULES, costs), homes, COPIED_AT) as world:
        server = world.aggregator
        server.engine.dispose()
        server.engine = open_database(unpack("ledger", tmp_path / "ledger.db", FOLDER))
        server.start()
        for name, home in world.homes.items():
            home.store.close()
            home.store = stores[name]
            home.plug_in(steady_car(11.04, phases=3))
            home.agent_on()
            world.at(COPIED_AT + 6 * HOUR, home.unplug)
        world.run_until(COPIED_AT + 7 * HOUR)

        assert list(Verifier(server.engine, "street", TERMS).differences()) == []
        for name, home in world.homes.items():
            bills = world.bills(name)
            assert [each.differences for each in bills] == [(), (), ()]
            assert [each.wh for each in bills] == pytest.approx([20_000] * 3, abs=50)
            assert sum(each.wh for each in bills) == home.wallbox.meter_wh - HomeSetup.meter_wh
