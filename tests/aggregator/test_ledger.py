import sqlite3

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from msgspec.structs import replace

from aggregator.desk import Arrival, Desk
from aggregator.ledger import schema
from aggregator.ledger.bills import find_bills
from aggregator.ledger.database import open_database
from aggregator.ledger.markets import MarketLedger
from aggregator.settings import AggregatorSettings
from protocol.messages import Metering, Reading, Report, Update, Verdict
from protocol.parsing import InputError
from service.settings import load_settings
from tests.support.settings import aggregator_file
from tests.support.world import at, costs_by_hour, unit_price

COSTS = costs_by_hour([10 + hour % 7 for hour in range(300)], step=2)


@pytest.fixture
def market(tmp_path):
    return load_settings(aggregator_file(tmp_path), AggregatorSettings).markets[0]


def night(charger):
    metering = Metering(plugged_at=at(9.5), start_wh=0)
    report = Report(revision=0, leave_at=at(22), values=(unit_price(40),) * 4)
    done = replace(metering, readings=(Reading(at(22), 12_000),), left_at=at(22))
    return [
        Arrival(at(9.5), charger, Update(session="s", seq=0, metering=metering, report=report)),
        Arrival(at(22), charger, Update(session="s", seq=1, metering=done, report=report)),
        Arrival(at(22), charger, Verdict(session="s")),
    ]


def test_the_migrations_build_the_schema(tmp_path):
    with open_database(tmp_path / "ledger.db").connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


def test_a_restart_at_every_step_changes_no_bill(tmp_path, market):
    def outcome(name, restarting):
        engine = open_database(tmp_path / name)
        desk = Desk(market, engine, COSTS)
        live = desk.open(at(0))
        for hour in range(120):
            live = desk.open(at(hour)) if restarting else live
            both = night("home-01") + night("home-02")
            arrivals = [each for each in both if at(hour - 1) < each.at <= at(hour)]
            desk.step(live, arrivals, at(hour))
        return list(find_bills(engine)), live.ratchet.prices.tolist()

    steady = outcome("steady.db", restarting=False)
    assert [(len(each.bill.units), each.differences) for each in steady[0]] == [(4, ())] * 2
    assert outcome("restarted.db", restarting=True) == steady


def test_the_forecast_learns_from_the_ledger_after_a_restart(tmp_path, market):
    engine = open_database(tmp_path / "ledger.db")
    desk = Desk(market, engine, COSTS)
    desk.step(desk.open(at(0)), night("home-01"), at(100))
    (report,) = MarketLedger(engine, market.name, market.terms).load().history
    assert (report.household, report.arrival, len(report.values)) == ("home-01", at(10) // 3600, 4)


def test_a_message_repeated_days_later_opens_no_second_session(tmp_path, market):
    engine = open_database(tmp_path / "ledger.db")
    desk = Desk(market, engine, COSTS)
    live = desk.open(at(0))
    desk.step(live, night("home-01"), at(100))
    assert list(live.sessions()) == list(desk.open(at(100)).sessions()) == []
    changes = desk.step(live, [each._replace(at=at(101)) for each in night("home-01")], at(101))
    assert (changes.billed, changes.bids, len(list(find_bills(engine)))) == ([], [], 1)


def test_a_ledger_keeps_its_unit(tmp_path, market):
    engine = open_database(tmp_path / "ledger.db")
    desk = Desk(market, engine, COSTS)
    desk.step(desk.open(at(0)), [], at(0))
    with pytest.raises(InputError, match="slot_minutes is 30, but its ledger counts in 60"):
        Desk(replace(market, slot_minutes=30), engine, COSTS)


def test_a_newer_or_foreign_file_is_refused(tmp_path):
    open_database(path := tmp_path / "ledger.db").dispose()
    with sqlite3.connect(path) as db:
        db.execute("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(InputError, match="newer Fairplug"):
        open_database(path)
    (path := tmp_path / "notes.txt").write_text("not a database, but long enough to look for one")
    with pytest.raises(InputError, match="cannot be opened"):
        open_database(path)
