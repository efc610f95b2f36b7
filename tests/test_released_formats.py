"""Stores that a release wrote must open, whole, for good. Never rewrite the files: add a folder.

Each folder holds the ledger of a two-home demo street in its second night, with bills, a
correction, an order and an archive, and the store of `home-01`, with two requests waiting.
"""

import contextlib
import json
import lzma
import sqlite3

import msgspec
import pytest

from aggregator.desk import Desk
from aggregator.ledger.bills import find_bills
from aggregator.ledger.chargers import load_chargers
from aggregator.ledger.database import open_database
from aggregator.ledger.markets import MarketLedger
from aggregator.ledger.orders import waiting_orders
from aggregator.ledger.prices import PriceLedger
from aggregator.market.rules import Enrolment, Rules
from aggregator.mechanism import MECHANISMS, CostCurve
from aggregator.verify import Verifier
from charger_agent.logic.profile import Preferences
from charger_agent.store import Store
from protocol.money import MILLION
from protocol.terms import Terms
from tests.support.commands import DATA
from tests.support.formats import lost


@pytest.fixture(params=["format-1"])
def folder(request, tmp_path):
    for name in ("ledger.db", "agent.db"):
        packed = (DATA / request.param / f"{name}.xz").read_bytes()
        (tmp_path / name).write_bytes(lzma.decompress(packed))
    return tmp_path


def as_stored(file, query):
    with contextlib.closing(sqlite3.connect(file)) as db:
        return [json.loads(text) for (text,) in db.execute(query)]


def as_read(value):
    return json.loads(msgspec.json.encode(value))


def test_a_ledger_opens_whole_and_its_market_goes_on(folder):
    file = folder / "ledger.db"
    sessions = as_stored(
        file, "SELECT state FROM sessions WHERE retired_at IS NULL ORDER BY charger, session"
    )
    bills = as_stored(file, "SELECT bill FROM bills ORDER BY left_at")
    engine = open_database(file)
    issued = list(find_bills(engine))
    terms = issued[0].bill.terms
    ledger = MarketLedger(engine, "street", terms)
    assert lost(bills, as_read([each.bill for each in issued])) == []
    assert lost(sessions, as_read(ledger.load().sessions)) == []
    assert [each.due for each in issued] == [159 * MILLION, 139 * MILLION]
    assert PriceLedger(engine, "street").load().intervals

    chargers = {name: Enrolment(each.household) for name, each in load_chargers(engine).items()}
    rules = Rules(terms, MECHANISMS["forecast"], "forecast")
    desk = Desk("street", rules, ledger, lambda _: CostCurve((40 * MILLION,)))
    market = desk.open(0, chargers)
    orders = [order for _, order in waiting_orders(engine)]
    changes = desk.step(market, [], market.next_gate, orders=orders)
    assert (len(changes.cleared), [each.charger for each in changes.billed]) == (1, ["home-01"])
    verifier = Verifier(engine, "street", terms)
    assert (list(verifier.differences()), verifier.bills) == ([], 3)


def test_an_agents_store_opens_whole(folder):
    file = folder / "agent.db"
    sessions = as_stored(file, "SELECT state FROM sessions ORDER BY plugged_at")
    facts = as_stored(file, "SELECT value FROM facts WHERE name != 'identity' ORDER BY name")
    requests = as_stored(file, "SELECT request FROM requests ORDER BY id")
    with contextlib.closing(Store(file)) as store:
        read = store.sessions(billed=True) + store.sessions(billed=False)
        assert lost(sessions, as_read(read)) == []
        assert lost(facts, as_read([store.fact(Preferences), store.fact(Terms)])) == []
        assert lost(requests, as_read(list(store.requests().values()))) == []
        assert [each.due for each in store.statements()] == [139 * MILLION]
    assert (len(sessions), len(requests)) == (2, 2)
