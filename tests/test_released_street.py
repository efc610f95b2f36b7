"""Two nights of four homes on format 1. Never rewrite the files.

`ledger-at-night` is a backup from the second night, with four cars charging, and `bills.json` is
what the release printed for `ledger`. `agent` is the store of the charger `Muller`.
"""

import contextlib
import json
import sqlite3

import pytest
import yaml

from aggregator.costs.supply import SupplyModel
from aggregator.ledger.chargers import load_chargers
from aggregator.ledger.database import open_database
from aggregator.ledger.markets import MarketLedger
from aggregator.ledger.prices import PriceLedger
from aggregator.runtime.stored_market import Desk
from aggregator.settings import AggregatorSettings
from protocol.messages import Plan, Receipt, Refusal
from service.settings import load_settings
from tests.support.commands import fairplug
from tests.support.formats import STREET, lost, unpack
from tests.support.released_agent import ReleasedAgent
from tests.support.settings import agent_file

BILLS = json.loads((STREET / "bills.json").read_text())
MARKET = {
    "name": "street",
    "currency": "EUR",
    "timezone": "Europe/Berlin",
    "standard_rate": 0.38,
    "prices": {"file": "prices.csv"},
    "supply": {"grid_fee": 0.17, "tax_percent": 19, "extra_car_cost": 0.005, "limit_kw": 22},
}
BACKED_UP_AT, LEFT_AT, STEP_SECONDS = 1_715_725_500, 1_715_748_900, 300
WATTS = {"Muller": 11_040, "schmidt": 11_040, "yilmaz": 7360, "weber": 3680}
ASKED_KWH = {"Muller": 42, "schmidt": 39, "yilmaz": 30, "weber": 21}
"""From the auction."""


def settings_in(folder, **database):
    settings = (database or {"ledger": "ledger.db"}) | {"markets": [MARKET]}
    (file := folder / "aggregator.yaml").write_text(yaml.safe_dump(settings))
    return file


def verified_bills(settings):
    bills = json.loads(fairplug("aggregator", "bills", "--json", "-s", settings).stdout)
    said = fairplug("aggregator", "verify", "-s", settings).stdout
    assert f"{len(bills)} bills" in said
    return bills


def auction_kwh(bill):
    return bill["kwh"] - bill["outside_kwh"]


def auction_cost(bill):
    return bill["total"] - sum(line["amount"] for line in bill["outside"])


def test_the_ledger_lists_the_same_bills_and_keeps_each_cap(tmp_path):
    engine = open_database(unpack("ledger", tmp_path / "ledger.db"))
    caps = {name: (each.rate, each.watts) for name, each in load_chargers(engine).items()}
    assert caps == {"Muller": (4, 0), "schmidt": (4, 0), "weber": (2, 0), "yilmaz": (3, 0)}
    assert lost(BILLS, verified_bills(settings_in(tmp_path))) == []


def test_the_agents_store_lists_its_bills(tmp_path):
    unpack("agent", tmp_path / "agent.db")
    listed = fairplug("agent", "bills", "-s", agent_file(tmp_path)).stdout.splitlines()
    charged = [bill for bill in BILLS if bill["charger"] == "Muller" and bill["kwh"]]
    assert len(charged) == 2
    for bill in charged:
        (line,) = (line for line in listed if bill["session"] in line)
        assert f"{bill['kwh']:.3f}" in line
        assert f"{bill['due']:.2f} EUR" in line


def test_commands_that_read_a_ledger_leave_it_as_it_is(tmp_path):
    before = unpack("ledger", tmp_path / "ledger.db").read_bytes()
    settings = settings_in(tmp_path)
    for arguments in (["costs"], ["settle"], ["backup", tmp_path / "backup.db"]):
        fairplug("aggregator", *arguments, "-s", settings)
    assert lost(BILLS, verified_bills(settings)) == []
    assert (tmp_path / "ledger.db").read_bytes() == before
    assert lost(BILLS, verified_bills(settings_in(tmp_path, ledger="backup.db"))) == []


@pytest.mark.parametrize("kind", ["ledger", "postgres"])
def test_a_backup_is_restored_and_left_as_it_is(tmp_path, request, kind):
    (shelf := tmp_path / "shelf").mkdir()
    before = unpack("ledger", backup := shelf / "backup #1.db").read_bytes()
    place = "new.db" if kind == "ledger" else request.getfixturevalue("postgres").new_database()
    settings = settings_in(tmp_path, **{kind: place})
    fairplug("aggregator", "restore", backup, "-s", settings)
    assert lost(BILLS, verified_bills(settings)) == []
    assert (list(shelf.iterdir()), backup.read_bytes() == before) == ([backup], True)


@pytest.mark.parametrize(("text", "cause"), [("", "is empty"), ("a,b\n" * 99, "not a database")])
def test_a_file_that_is_no_backup_is_named(tmp_path, text, cause):
    (file := tmp_path / "other").write_text(text)
    said = fairplug("aggregator", "restore", file, "-s", settings_in(tmp_path), status=2).stderr
    assert (str(file) in said, cause in said, file.read_text()) == (True, True, text)


def test_the_ledger_moves_to_postgres_and_is_left_as_it_is(tmp_path, postgres):
    before = unpack("ledger", tmp_path / "ledger.db").read_bytes()
    url = postgres.new_database()
    fairplug("aggregator", "move-ledger", "--to", url, "-s", settings_in(tmp_path))
    assert lost(BILLS, verified_bills(settings_in(tmp_path, postgres=url))) == []
    assert (tmp_path / "ledger.db").read_bytes() == before


def charging_agents(file):
    with contextlib.closing(sqlite3.connect(file)) as db:
        stored = [json.loads(text) for (text,) in db.execute("SELECT state FROM sessions")]
    return {s["id"]: ReleasedAgent(s, WATTS[s["charger"]]) for s in stored if s["bill"] is None}


def run_the_night(engine, settings, agents):
    supply = SupplyModel(
        PriceLedger(engine, "street").load(), settings.supply, settings.terms, settings.timezone
    )
    desk = Desk("street", settings.rules, MarketLedger(engine, "street", settings.terms), supply)
    chargers = {name: each.enrolment for name, each in load_chargers(engine).items()}
    market = desk.open(BACKED_UP_AT, chargers)

    def step(now, arrivals):
        changes = desk.step(market, arrivals, now)
        for _, reply in changes.replies:
            assert not isinstance(reply, Refusal), reply
            assert not (isinstance(reply, Receipt) and reply.problem), reply
        waiting = [session.unanswered for session in market.sessions()]
        plans = [each for each in waiting if isinstance(each, Plan) and each.session in agents]
        desk.step(market, [agents[plan.session].follow(now, plan) for plan in plans], now)

    step(BACKED_UP_AT, [])
    for start in range(BACKED_UP_AT, LEFT_AT, STEP_SECONDS):
        end = start + STEP_SECONDS
        step(end, [agent.charge(start, end) for agent in agents.values()])
    step(LEFT_AT, [agent.leave(LEFT_AT) for agent in agents.values()])


def test_the_ledger_from_mid_night_runs_on_to_right_bills(tmp_path):
    file, settings = unpack("ledger-at-night", tmp_path / "ledger.db"), settings_in(tmp_path)
    agents = charging_agents(file)
    market = load_settings(settings, AggregatorSettings).markets[0]
    run_the_night(open_database(file), market, agents)

    bills = {bill["session"]: bill for bill in verified_bills(settings)}
    assert (len(agents), len(bills)) == (4, len(BILLS))
    for released in BILLS:
        bill = bills[released["session"]]
        if released["session"] not in agents:
            assert lost(released, bill) == []
            continue
        # The night in `bills.json` went on to an outage and a full car, so compare the prices.
        assert auction_kwh(bill) == pytest.approx(ASKED_KWH[bill["charger"]], abs=0.05)
        price = auction_cost(released) / auction_kwh(released)
        assert auction_cost(bill) / auction_kwh(bill) == pytest.approx(price, rel=0.04)
        outside_kwh = 2.52 if bill["charger"] == "schmidt" else 0
        assert bill["outside_kwh"] == outside_kwh
        assert bill["total"] - auction_cost(bill) == pytest.approx(0.38 * outside_kwh)
