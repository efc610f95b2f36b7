import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from msgspec.structs import replace
from sqlalchemy import delete, func, select

from aggregator.commands.storage import backup, move_ledger, restore
from aggregator.ledger import schema
from aggregator.ledger.archive import KEEP_DAYS
from aggregator.ledger.bills import BillFilter, bill_totals, find_bills
from aggregator.ledger.corrections import add_correction
from aggregator.ledger.database import open_database
from aggregator.ledger.lease import LeaseLostError, MarketLock, sole_server
from aggregator.ledger.markets import MarketLedger
from aggregator.market.rules import Enrolment
from aggregator.market.settlement import Settle
from aggregator.runtime.stored_market import Arrival, Desk
from aggregator.settings import AggregatorSettings
from aggregator.verification.history import Verifier
from protocol.messages import (
    MAX_CORRECTIONS,
    AgentReport,
    Correction,
    Hello,
    Metering,
    Reading,
    Update,
    Verdict,
)
from protocol.parsing import InputError
from protocol.wire import decode_down, encode
from service.settings import load_settings
from tests.support.commands import fairplug
from tests.support.settings import aggregator_file
from tests.support.waiting import until
from tests.support.world import at, costs_by_hour, unit_price

COSTS = costs_by_hour([10 + hour % 7 for hour in range(600)], step=2)
CHARGERS = {name: Enrolment(name) for name in ("home-01", "home-02")}
LONG_AFTER = 24 * (KEEP_DAYS + 4)


@pytest.fixture
def market(tmp_path):
    return load_settings(aggregator_file(tmp_path), AggregatorSettings).markets[0]


@pytest.fixture(params=["sqlite", "postgres"])
def new_place(request, tmp_path):
    if request.param == "postgres":
        return request.getfixturevalue("postgres").new_database
    return (tmp_path / f"{number}.db" for number in itertools.count()).__next__


@pytest.fixture
def opened():
    engines = []
    yield lambda place: engines.append(open_database(place)) or engines[-1]
    for each in engines:
        each.dispose()


@pytest.fixture
def engine(new_place, opened):
    return opened(new_place())


def desk_on(engine, market, *prove_lease):
    ledger = MarketLedger(engine, market.name, market.terms, *prove_lease)
    return Desk(market.name, market.rules, ledger, COSTS)


def settings_for(place, folder):
    folder.mkdir()
    file = aggregator_file(folder, {"chargers": []})
    line = f"postgres: {place}" if isinstance(place, str) else f"ledger: {place}"
    file.write_text(file.read_text().replace("ledger: ledger.db", line))
    return file


def night(charger, day=0):
    name, start, end = f"s{day}", at(24 * day + 9.5), at(24 * day + 22)
    metering = Metering(plugged_at=start, start_wh=0)
    report = AgentReport(revision=0, leave_at=end, values=(unit_price(40),) * 4)
    done = replace(metering, readings=(Reading(end, 12_000),), left_at=end)
    return [
        Arrival(start, charger, Update(session=name, seq=0, metering=metering, report=report)),
        Arrival(end, charger, Update(session=name, seq=1, metering=done, report=report)),
        Arrival(end, charger, Verdict(session=name)),
    ]


def live_through(engine, market, days, until_hour):
    desk = desk_on(engine, market)
    live = desk.open(at(0), CHARGERS)
    for day in range(until_hour // 24):
        both = night("home-01", day) + night("home-02", day) if day in days else []
        desk.step(live, sorted(both, key=lambda each: each.at), at(24 * day + 24))
    return desk, live


def contents(engine):
    with engine.begin() as db:
        return {
            table.name: sorted(map(tuple, db.execute(select(table))))
            for table in schema.metadata.sorted_tables
        }


def test_the_migrations_build_the_schema(engine):
    with engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []


def test_a_restart_at_every_step_changes_no_bill(new_place, opened, market):
    def outcome(restarting):
        engine = opened(new_place())
        desk = desk_on(engine, market)
        live = desk.open(at(0), CHARGERS)
        for hour in range(120):
            live = desk.open(at(hour), CHARGERS) if restarting else live
            both = night("home-01") + night("home-02")
            arrivals = [each for each in both if at(hour - 1) < each.at <= at(hour)]
            desk.step(live, arrivals, at(hour))
        return list(find_bills(engine)), live.ratchet.prices.tolist()

    steady = outcome(restarting=False)
    assert [(len(each.bill.units), each.differences) for each in steady[0]] == [(4, ())] * 2
    assert outcome(restarting=True) == steady


def test_the_forecast_learns_from_the_ledger_after_a_restart(engine, market):
    desk = desk_on(engine, market)
    desk.step(desk.open(at(0), CHARGERS), night("home-01"), at(100))
    (report,) = MarketLedger(engine, market.name, market.terms).load().history
    assert (report.household, report.arrival, len(report.values)) == ("home-01", at(10) // 3600, 4)


def test_a_message_repeated_days_later_opens_no_second_session(engine, market):
    desk = desk_on(engine, market)
    live = desk.open(at(0), CHARGERS)
    desk.step(live, night("home-01"), at(100))
    assert list(live.sessions()) == list(desk.open(at(100), CHARGERS).sessions()) == []
    changes = desk.step(live, [each._replace(at=at(101)) for each in night("home-01")], at(101))
    assert (changes.billed, changes.bids, len(list(find_bills(engine)))) == ([], [], 1)


def test_a_ledger_keeps_its_unit(engine, market):
    desk = desk_on(engine, market)
    desk.step(desk.open(at(0), CHARGERS), [], at(0))
    with pytest.raises(InputError, match="slot_minutes is 30, but its ledger counts in 60"):
        MarketLedger(
            engine, market.name, replace(market, slot_minutes=30).terms
        ).require_same_terms()


def test_a_newer_or_foreign_ledger_is_refused(new_place, opened):
    engine = opened(place := new_place())
    for change, complaint in {
        "UPDATE alembic_version SET version_num = '9999'": "newer Fairplug",
        "DROP TABLE alembic_version": "something other than a ledger",
    }.items():
        with engine.begin() as db:
            db.exec_driver_sql(change)
        with pytest.raises(InputError, match=complaint):
            open_database(place)


def test_a_file_that_is_no_database_is_refused(tmp_path):
    (path := tmp_path / "notes.txt").write_text("not a database, but long enough to look for one")
    with pytest.raises(InputError, match="cannot be opened"):
        open_database(path)


def test_bills_are_searched_and_summed_with_their_corrections(engine, market):
    live_through(engine, market, [0], 24)
    with engine.begin() as db:
        add_correction(db, market.name, "home-02", correction := Correction("s0", 1, 0, -5, "why"))
    first, second = find_bills(engine)
    assert (first.corrections, second.corrections) == ((), (correction,))
    wanted = BillFilter(market.name, text="ME-02")
    assert list(find_bills(engine, wanted, slice(0, 50))) == [second]
    assert bill_totals(engine, wanted) == {
        "bills": 1,
        "wh": 12_000,
        "revenue": second.bill.total - 5,
        "curtailed": 0,
        "disputed": 0,
    }


def test_a_welcome_carries_the_latest_corrections_of_its_own_charger(engine, market):
    desk, live = live_through(engine, market, [0], 24)
    entries = [Correction("s0", n, 0, -n, "\U0001f697" * 500) for n in range(MAX_CORRECTIONS + 1)]
    with engine.begin() as db:
        for entry in reversed(entries):
            add_correction(db, market.name, "home-02", entry)
    replies = desk.step(live, [Arrival(at(24), name, Hello()) for name in CHARGERS], at(24)).replies
    heard = {name: decode_down(*encode(name, reply)).corrections for name, reply in replies}
    assert heard == {"home-01": (), "home-02": tuple(entries[1:])}


def test_stored_sessions_are_found_by_charger_and_name_together(engine, market):
    live_through(engine, market, [0, 1], 48)
    known = {("home-01", "s0"), ("home-02", "s1")}
    ledger = MarketLedger(engine, market.name, market.terms)
    assert ledger.sessions(known).keys() == known
    found = ledger.sessions([*((f"new-{n}", "s0") for n in range(120)), *known])
    assert {(each.charger, each.id) for each in found.values()} == known


def test_archived_rows_still_verify_and_are_not_billed_again(engine, market):
    desk, live = live_through(engine, market, [0, 1, KEEP_DAYS + 2], LONG_AFTER)
    tables = contents(engine)
    recent = {f"s{KEEP_DAYS + 2}"}
    assert {row[2] for row in tables["reports"]} == recent
    assert {row[2] for row in tables["sessions"]} == recent
    assert len(tables["gates"]) == 24 * KEEP_DAYS + 1
    verifier = Verifier(engine, market.name, market.terms)
    assert list(verifier.differences()) == []
    assert verifier.bills == 6
    assert verifier.prices >= 6 * 12

    repeats = [each._replace(at=at(LONG_AFTER)) for each in night("home-01")[:2]]
    changes = desk.step(live, repeats, at(LONG_AFTER + 1))
    assert [reply.seq for _, reply in changes.replies] == [0, 1]
    assert (changes.billed, changes.bids) == ([], [])
    assert contents(engine)["bills"] == tables["bills"]
    assert live.find("home-01", "s0") is None

    with engine.begin() as db:
        db.execute(delete(schema.archive).filter_by(kind="reports"))
    assert "the reports make it" in next(Verifier(engine, market.name, market.terms).differences())


def test_last_readings_that_come_weeks_after_a_settlement_correct_it(engine, market):
    desk = desk_on(engine, market)
    live = desk.open(at(0), CHARGERS)
    plug_in, last_word, _ = night("home-01")
    desk.step(live, [plug_in], at(30), orders=[Settle("home-01", "s0")])
    desk.step(live, [], at(48))
    desk.step(live, [], at(LONG_AFTER))
    desk.step(live, [last_word._replace(at=at(LONG_AFTER))], at(LONG_AFTER))
    (issued,) = find_bills(engine)
    assert [each.wh for each in issued.corrections] == [12_000]


def test_a_ledger_moves_whole_and_only_into_an_empty_database(tmp_path, market, postgres, opened):
    file, source = tmp_path / "aggregator.yaml", opened(tmp_path / "ledger.db")
    live_through(source, market, [0, KEEP_DAYS + 2], LONG_AFTER)
    url = postgres.new_database()
    with sole_server(tmp_path / "ledger.db"), pytest.raises(InputError, match="already running"):
        move_ledger(url, file)
    assert "Moved 4 bills" in fairplug("aggregator", "move-ledger", "-s", file, "--to", url).stdout
    target = opened(url)
    moved = contents(target)
    assert moved == contents(source)
    assert all(moved[name] for name in ("archive", "chargers", "markets", "reports", "sessions"))

    for engine in (source, target):
        desk = desk_on(engine, market)
        arrivals = night("home-01", LONG_AFTER // 24)
        desk.step(desk.open(at(LONG_AFTER), CHARGERS), arrivals, at(LONG_AFTER + 24))
    assert list(find_bills(target)) == list(find_bills(source))
    before = contents(target)
    with pytest.raises(InputError, match="not empty"):
        move_ledger(url, file)
    assert contents(target) == before


def test_a_backup_is_one_moment_of_a_ledger_in_use(tmp_path, new_place, opened, market):
    engine = opened(place := new_place())
    file, copy = settings_for(place, tmp_path / "old"), tmp_path / "backup.db"
    desk, live = live_through(engine, market, [0], 24)
    writing, done = threading.Event(), threading.Event()

    def write():
        for hour in itertools.count(25):
            desk.step(live, [], at(hour))
            writing.set()
            if done.is_set():
                return

    with ThreadPoolExecutor() as pool:
        writer = pool.submit(write)
        try:
            assert writing.wait(60)
            backup(copy, file)
        finally:
            done.set()
        writer.result()
    with pytest.raises(InputError, match="exists already"):
        backup(copy, file)

    file = settings_for(place := new_place(), tmp_path / "new")
    restore(copy, file)
    restored = opened(place)
    assert contents(restored) == contents(opened(copy))
    assert list(find_bills(restored)) == list(find_bills(engine)) != []
    with restored.begin() as db:
        last = {db.scalar(select(func.max(each.c.slot))) for each in (schema.gates, schema.slots)}
        assert last == {db.scalar(select(schema.markets.c.next_slot)) - 1}
    assert last.pop() < live.ratchet.next_slot - 1, "nothing was written meanwhile"
    with pytest.raises(InputError, match="not empty"):
        restore(copy, file)


async def test_a_lapsed_holder_stores_nothing(postgres, opened, market):
    engine = opened(postgres.new_database())
    old, new = MarketLock(engine, market.name, 0.3), MarketLock(engine, market.name, 60)
    assert old.acquire()
    desk = desk_on(engine, market, old.prove)
    live = desk.open(at(0), CHARGERS)
    desk.step(live, night("home-01")[:1], at(10))
    await until(new.acquire)
    before = contents(engine)
    with pytest.raises(LeaseLostError):
        desk.step(live, night("home-01")[1:], at(23))
    old.release()
    assert not old.acquire()
    assert contents(engine) == before
    new.release()
    assert old.acquire()


async def test_a_holder_frozen_within_a_batch_of_writes_is_cut_off(postgres, opened):
    engine = opened(postgres.new_database())
    old, new = MarketLock(engine, "street", 0.3), MarketLock(engine, "street", 0.3)
    assert old.acquire()
    db = engine.connect()
    old.prove(db)
    wire = db.connection.driver_connection.pgconn
    wire.enter_pipeline_mode()
    wire.send_query_params(b"INSERT INTO orders VALUES ('street', 'home-01', 's0', 1)", [])
    wire.flush()
    await until(new.acquire, seconds=10)
    db.invalidate()
    assert contents(engine)["orders"] == []
