"""Stores that a release wrote must open, whole, for good. Never rewrite the files: add a folder.

Each folder holds the ledger of a two-home street in its second night, with bills, a correction,
an order and an archive, and the store of `home-01`, with its car charging and two requests waiting.
"""

import contextlib
import json
import sqlite3
from dataclasses import replace
from zoneinfo import ZoneInfo

import msgspec
import pytest

from aggregator.ledger.bills import find_bills
from aggregator.ledger.chargers import load_chargers
from aggregator.ledger.database import open_database
from aggregator.ledger.markets import MarketLedger
from aggregator.ledger.orders import waiting_orders
from aggregator.ledger.prices import PriceLedger
from aggregator.market.rules import Enrolment, Rules
from aggregator.mechanism import MECHANISMS, CostCurve
from aggregator.runtime.stored_market import Desk
from aggregator.verification.history import Verifier
from charger_agent.logic.home import Home
from charger_agent.logic.meter import MeterMark
from charger_agent.logic.profile import Preferences
from charger_agent.store import Store
from hw.sim.car import steady_car
from protocol.money import MILLION
from protocol.terms import Terms
from simulation.world import HomeSetup, MarketSetup, World
from tests.support.commands import DATA
from tests.support.formats import lost, unpack, with_phase
from tests.support.world import habit

DUE = {"format-1": [159, 139], "format-2": [130, 134]}
"""In yen, by leaving time. The last is the bill of `home-01`."""


@pytest.fixture(params=DUE)
def release(request):
    return request.param


def as_stored(file, query):
    with contextlib.closing(sqlite3.connect(file)) as db:
        return [json.loads(text) for (text,) in db.execute(query)]


def as_read(value):
    return json.loads(msgspec.json.encode(value))


def test_a_ledger_opens_whole_and_its_market_goes_on(release, tmp_path):
    file = unpack("ledger", tmp_path / "ledger.db", DATA / release)
    sessions = as_stored(
        file, "SELECT state FROM sessions WHERE retired_at IS NULL ORDER BY charger, session"
    )
    bills = as_stored(file, "SELECT bill FROM bills ORDER BY left_at")
    engine = open_database(file)
    issued = list(find_bills(engine))
    terms = issued[0].bill.terms
    ledger = MarketLedger(engine, "street", terms)
    assert lost(bills, as_read([each.bill for each in issued])) == []
    assert lost(list(map(with_phase, sessions)), as_read(ledger.load().sessions)) == []
    assert [each.due for each in issued] == [yen * MILLION for yen in DUE[release]]
    assert PriceLedger(engine, "street").load().intervals

    chargers = {name: each.enrolment for name, each in load_chargers(engine).items()}
    rules = Rules(terms, MECHANISMS["forecast"], "forecast")
    desk = Desk("street", rules, ledger, lambda _: CostCurve((40 * MILLION,)))
    market = desk.open(0, chargers)
    orders = [order for _, order in waiting_orders(engine)]
    changes = desk.step(market, [], market.next_gate, orders=orders)
    assert (len(changes.cleared), [each.charger for each in changes.billed]) == (1, ["home-01"])
    verifier = Verifier(engine, "street", terms)
    assert (list(verifier.differences()), verifier.bills) == ([], 3)


def test_an_agents_store_opens_whole(release, tmp_path):
    file = unpack("agent", tmp_path / "agent.db", DATA / release)
    sessions = as_stored(file, "SELECT state FROM sessions ORDER BY plugged_at")
    facts = as_stored(file, "SELECT value FROM facts WHERE name != 'identity' ORDER BY name")
    requests = as_stored(file, "SELECT request FROM requests ORDER BY id")
    with contextlib.closing(Store(file)) as store:
        read = store.sessions(billed=True) + store.sessions(billed=False)
        assert lost(sessions, as_read(read)) == []
        known = filter(None, map(store.fact, (MeterMark, Preferences, Terms)))
        assert lost(facts, as_read(list(known))) == []
        assert lost(requests, as_read(list(store.requests().values()))) == []
        assert [each.due for each in store.statements()] == [DUE[release][-1] * MILLION]
    assert (len(sessions), len(requests)) == (2, 2)


def street_of_format_1(folder):
    """Today's code on both files, from when they were written. Later slots cost 20 yen a kWh."""
    engine = open_database(unpack("ledger", folder / "ledger.db", DATA / "format-1"))
    store = Store(unpack("agent", folder / "agent.db", DATA / "format-1"))
    session, terms = store.latest_session(), store.fact(Terms)
    rules = Rules(terms, MECHANISMS["forecast"], "forecast")
    market = MarketSetup(rules, lambda _: CostCurve((60 * MILLION,)))
    setup = HomeSetup(Home([habit(8)], ZoneInfo("Asia/Tokyo")), Enrolment("home-01"))
    setup = replace(setup, meter_wh=session.metering.latest.meter_wh)
    world = World(market, {"home-01": setup}, session.meter.looked_at)
    server, home = world.aggregator, world.homes["home-01"]
    server.engine.dispose()
    home.store.close()
    server.engine, home.store = engine, store
    server.start()
    home.plug_in(steady_car(3.68))
    home.agent_on()
    return world, home, session


def test_a_car_plugged_in_under_format_1_is_billed_so_far_and_charges_on_in_legs(tmp_path):
    world, home, stay = street_of_format_1(tmp_path)
    with world:
        world.run_until(stay.need.leave_at)
        home.unplug()
        world.run_until(stay.need.leave_at + 600)
        _, old, new = world.bills("home-01")
        verifier = Verifier(world.aggregator.engine, "street", old.bill.terms)
        assert list(verifier.differences()) == []
        assert [each.bill for each in home.store.statements()[1:]] == [old.bill, new.bill]
    assert (old.differences, new.differences) == ((), ())
    assert home.wallbox.meter_wh - stay.metering.start_wh == pytest.approx(6000, abs=3)
    # 798 Wh of charge now, at the standard rate of 31.3.
    assert (old.bill.session, old.bill.metering.legs) == (stay.id, None)
    assert (old.bill.billed_wh, old.due) == (798, 25 * MILLION)
    # 56 minutes at 3 kW are left of a slot that was fixed at 13.285. The other 2402 Wh cost 20.
    assert (new.bill.billed_wh, new.due) == (pytest.approx(5202, abs=3), 85 * MILLION)
