"""The dividend: its sum, its ledger, `verify` and the command. Prices are in euros a kWh."""

import json
import zlib
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from sqlalchemy import delete, update

from aggregator.ledger import schema
from aggregator.ledger.archive import KEEP_DAYS
from aggregator.ledger.database import open_database
from aggregator.ledger.dividends import dividends_by_household, dividends_since, monthly_dividends
from aggregator.ledger.markets import MarketLedger
from aggregator.market.dividend import implied_margins, month_before
from aggregator.market.rules import Enrolment, Rules
from aggregator.mechanism import MECHANISMS, UNAVAILABLE, UNPRICED, CostCurve
from aggregator.runtime.stored_market import Arrival, Desk
from aggregator.verification.history import Verifier
from protocol.messages import AgentReport, Dividend, Hello, Metering, Update
from protocol.money import MILLION
from tests.support.commands import fairplug
from tests.support.settings import aggregator_file
from tests.support.world import SLOT_ZERO, TERMS, at, costs_by_hour, unit_price


@pytest.mark.parametrize(
    ("curve", "price", "margin"),
    [
        (CostCurve((10,), step=2), 16, 6 + 4 + 2),
        (CostCurve((10,), step=2), 10, 0),
        (CostCurve((10,)), 99, 0),
        (CostCurve((10,), limit=4), 15, 4 * 5),
        (CostCurve((10,), step=2, limit=2, scarcity=50), 62, 52 + 50),
        (CostCurve((10,), limit=0, scarcity=50), 60, 0),
        (CostCurve((0, 0, 10)), 10, 10 + 10),
        (CostCurve((0, 0, 10)), 99, 10 + 10),
        (CostCurve((-10,), step=4), -2, 8 + 4),
        (CostCurve((5, -3), step=4), 9, 4 * 4),  # Pricing sees 5, 5, 5, 5, 9.
        (CostCurve((10,), step=2, alpha=1.5), 21, 6 + 3),
        (CostCurve((10,), step=2, limit=2), UNAVAILABLE, 0),
        (CostCurve((10,), step=2), UNPRICED, 0),
    ],
)
def test_the_margin_that_a_price_implies(curve, price, margin):
    assert implied_margins(np.array([price]), curve, 100).tolist() == [margin]


def test_december_comes_before_january():
    assert month_before("2024-01") == "2023-12"


class Street:
    """A unit costs 30, and each further one 12 more. `a` wants one in the hour from 01:00."""

    def __init__(self, engine, names="abc", **rules):
        self.engine, self.chargers = engine, {name: Enrolment(name) for name in names}
        rules = Rules(TERMS, MECHANISMS["exact"], "exact", **{"dividend_percent": 75} | rules)
        ledger = MarketLedger(engine, "street", TERMS)
        self.desk = Desk("street", rules, ledger, costs_by_hour([50, 10, 50], step=4))
        self.market = self.desk.open(at(0), self.chargers)

    def step(self, hour, *messages):
        arrivals = [Arrival(at(hour), *each) for each in messages]
        return self.desk.step(self.market, arrivals, at(hour), self.chargers)

    def play(self):
        report = AgentReport(revision=0, leave_at=at(3), values=(unit_price(40),))
        metering = Metering(plugged_at=at(0.5), start_wh=0)
        self.step(0.5, ("a", Update(session="s", seq=1, metering=metering, report=report)))
        self.step(4)
        return self

    def earned(self):
        return dividends_by_household(self.engine, "street")

    def differences(self, since=0):
        return list(Verifier(self.engine, "street", TERMS, since).differences())


@pytest.fixture
def engine(tmp_path):
    yield (opened := open_database(tmp_path / "ledger.db"))
    opened.dispose()


@pytest.fixture(params=["sqlite", "postgres"])
def any_engine(request, engine):
    if request.param == "postgres":
        engine = open_database(request.getfixturevalue("postgres").new_database())
    yield engine
    engine.dispose()


def test_neighbours_earn_from_a_report_and_its_own_household_does_not(any_engine):
    street = Street(any_engine).play()
    assert street.earned() == {"b": 3 * MILLION, "c": 3 * MILLION}  # 75% of 12, among three.
    assert dividends_since(any_engine, "street", SLOT_ZERO + 1) == 6 * MILLION
    assert dividends_since(any_engine, "street", SLOT_ZERO + 2) == 0
    assert street.differences() == []


def test_a_market_that_does_not_set_it_pays_none_and_says_nothing(engine):
    street = Street(engine, dividend_percent=0).play()
    assert street.earned() == {}
    assert street.step(5, ("b", Hello())).replies[0][1].dividends == ()


def test_a_household_that_has_left_neither_earns_nor_counts(engine):
    street = Street(engine)
    street.step(0.1)
    street.chargers = {name: Enrolment(name) for name in "ab"}
    assert street.play().earned() == {"b": 4.5 * MILLION}
    assert street.differences() == []


def test_two_chargers_make_one_household(engine):
    street = Street(engine, "ab")
    street.chargers = street.chargers | {"second": Enrolment("b")}
    assert street.play().earned() == {"b": 4.5 * MILLION}


def test_a_welcome_tells_the_months_of_the_markets_zone_after_a_restart(any_engine):
    zone = ZoneInfo("America/Noronha")  # Its year begins at 02:00 UTC.
    Street(any_engine, timezone=zone).play()
    changes = Street(any_engine, "0abc", timezone=zone).step(5, ("b", Hello()), ("0", Hello()))
    assert [reply.dividends for _, reply in changes.replies] == [
        (Dividend("2024-01", 0), Dividend("2023-12", amount)) for amount in (3 * MILLION, 0)
    ]
    assert list(monthly_dividends(any_engine, "street", "2024-01")) == []
    assert dividends_by_household(any_engine, "street", "2023-12")["c"] == 3 * MILLION


def test_verify_follows_archived_gates_and_changed_settings(engine):
    Street(engine).play()
    street = Street(engine, dividend_percent=10)
    street.step(24 * (KEEP_DAYS + 2))
    assert street.earned()["b"] == 3 * MILLION
    assert street.differences() == street.differences(at(48)) == []


WRONG = zlib.compress(np.array([0, 0, 4 * MILLION, 2 * MILLION], "<i8").tobytes())


@pytest.mark.parametrize(
    ("change", "named"),
    [
        (update(schema.dividends).values(amounts=WRONG), "b: the dividend of 2024-01-01T01:00"),
        (update(schema.dividends).values(amounts=b"?"), "b: the dividend of 2024-01-01T01:00"),
        (update(schema.dividends).values(total=1), "do not add up"),
        (update(schema.dividends).values(slot=SLOT_ZERO + 99), "no gate accounts for"),
        (delete(schema.dividends), "but the reports make it 3"),
        (update(schema.dividend_months).values(amounts=WRONG), "b: the dividend of 2024-01 is 4"),
        (delete(schema.dividend_months), "but its slots make it 3"),
    ],
)
def test_verify_names_a_wrong_dividend(engine, change, named):
    street = Street(engine).play()
    with engine.begin() as db:
        db.execute(change)
    assert named in "\n".join(street.differences())


def test_the_command_lists_them_by_household_and_month(tmp_path):
    def run(*flags, status=0):
        done = fairplug("aggregator", "dividends", "-s", file, *flags, status=status)
        return done.stdout + done.stderr

    file = aggregator_file(tmp_path, {"currency": "EUR"})
    Street(open_database(tmp_path / "ledger.db")).play().engine.dispose()
    assert run("--csv", "--household", "b").splitlines() == [
        "market,month,household,dividend,currency",
        "street,2024-01,b,3.00,EUR",
    ]
    assert [each["household"] for each in json.loads(run("--json"))] == ["b", "c"]
    assert "3.00 EUR" in run("--month", "2024-01")
    assert "No dividends." in run("--month", "2024-02")
    assert "no household" in run("--household", "z", status=2)
