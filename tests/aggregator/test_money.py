"""`settle`, `correct` and `verify`, on a ledger that a desk has filled."""

import json
import re
import sqlite3

import pytest
from msgspec.structs import replace
from structlog.testing import capture_logs

from aggregator.ledger.bills import find_bills
from aggregator.ledger.database import open_database
from aggregator.ledger.markets import MarketLedger
from aggregator.ledger.orders import waiting_orders
from aggregator.market.rules import Enrolment
from aggregator.runtime.stored_market import Arrival, Desk
from aggregator.settings import AggregatorSettings
from aggregator.verification.history import Verifier
from protocol.messages import AgentReport, Metering, Reading, Update
from service.clock import SharedClock
from service.settings import load_settings
from tests.support.commands import fairplug
from tests.support.settings import aggregator_file
from tests.support.world import at, costs_by_hour, unit_price

REPORT = AgentReport(revision=0, leave_at=at(6), values=(unit_price(40),) * 2)


class Street:
    """Two cars that plug in at half past midnight."""

    def __init__(self, folder):
        self.file, self.path = aggregator_file(folder), folder / "ledger.db"
        self.settings = market = load_settings(self.file, AggregatorSettings).markets[0]
        self.engine = open_database(self.path)
        ledger = MarketLedger(self.engine, market.name, market.terms)
        self.desk = Desk(market.name, market.rules, ledger, costs_by_hour([20, 9, 12, 30], step=4))
        self.market = self.desk.open(at(0), {n: Enrolment(n) for n in ("home-01", "home-02")})
        self.tell(0.5, 0)
        self.tell(0.5, 0, charger="home-02")

    def tell(self, hour, wh, left=False, charger="home-01"):
        readings = (Reading(at(min(hour, 4)), wh),) * bool(wh)
        metering = Metering(plugged_at=at(0.5), start_wh=0, readings=readings)
        metering = replace(metering, left_at=at(hour)) if left else metering
        update = Update(session=f"s{charger[-1]}", seq=int(hour), metering=metering, report=REPORT)
        self.desk.step(self.market, [Arrival(at(hour), charger, update)], at(hour))

    def obey(self, hour):
        orders = [order for _, order in waiting_orders(self.engine)]
        self.desk.step(self.market, [], at(hour), orders=orders)

    def run(self, *arguments, status=0):
        done = fairplug("aggregator", *arguments, "-s", self.file, status=status)
        return done.stdout + done.stderr

    def bills(self):
        return list(find_bills(self.engine))


@pytest.fixture
def street(tmp_path):
    return Street(tmp_path)


def test_a_charger_that_is_gone_is_settled_and_its_last_word_is_a_correction(street):
    street.tell(4, 3000)
    assert "s1" in street.run("settle")
    street.run("settle", "s1")
    street.obey(9)
    (before,) = street.bills()
    assert (before.bill.billed_wh, before.differences) == (3000, ("settled by the operator",))
    for hour in (10, 11):
        street.tell(hour, 6000, left=True)
    (after,) = street.bills()
    assert after.bill == before.bill
    assert [(each.wh, each.amount > 0) for each in after.corrections] == [(3000, True)]


def test_a_car_that_may_be_charging_is_settled_only_by_force(street, tmp_path):
    SharedClock(tmp_path / "clock.json").set(at(4))
    street.file.write_text(street.file.read_text() + "clock_file: clock.json\n")
    assert "--force" in street.run("settle", "s1", status=2)
    assert waiting_orders(street.engine) == []
    street.run("settle", "s1", "--force")
    assert len(waiting_orders(street.engine)) == 1


def test_an_impossible_reading_is_held_and_not_billed(street):
    street.tell(6, 900_000, left=True)
    assert street.bills() == []
    assert "900.0 kWh" in street.run("settle", "s1", status=2)
    street.run("settle", "s1", "--kwh", 6)
    street.obey(7)
    assert [each.bill.billed_wh for each in street.bills()] == [6000]


def test_a_revoked_chargers_session_is_billed_told_of_and_forgotten(street):
    street.tell(4, 3000)
    with capture_logs() as logs:
        street.desk.step(street.market, [], at(4.5), {"home-02": Enrolment("home-02")})
    (issued,) = street.bills()
    why = ("settled after its charger was revoked",)
    assert (issued.charger, issued.bill.billed_wh, issued.differences) == ("home-01", 3000, why)
    assert why in [each.get("differences") for each in logs]
    street.obey(30)
    assert [each.id for each in street.market.sessions()] == ["s2"]
    assert "0 differences" in street.run("verify")


def test_a_charger_that_was_revoked_while_nothing_ran_is_billed_at_the_start(street):
    street.tell(4, 3000)
    street.market = street.desk.open(at(5), {"home-02": Enrolment("home-02")})
    street.obey(5)
    assert [each.bill.billed_wh for each in street.bills()] == [3000]


def test_a_revoked_chargers_impossible_reading_is_held(street):
    street.tell(4, 900_000)
    street.desk.step(street.market, [], at(4.5), {"home-02": Enrolment("home-02")})
    assert street.bills() == []
    assert "held: its meter claims" in street.run("settle")
    street.run("settle", "s1", "--kwh", 6)
    street.obey(5)
    assert [each.bill.billed_wh for each in street.bills()] == [6000]


def test_a_correction_is_a_new_entry(street):
    street.tell(6, 6000, left=True)
    (before,) = street.bills()
    assert "rounds to 0" in street.run("correct", "s1", "--amount", 0.2, "--reason", "x", status=2)
    street.run("correct", "s1", "--amount", "-20", "--reason", "goodwill")
    (after,) = street.bills()
    assert after.bill == before.bill
    assert [(each.amount, each.reason) for each in after.corrections] == [(-20 * 10**6, "goodwill")]
    (exported,) = json.loads(street.run("bills", "--json"))
    assert (exported["corrections"], exported["due"]) == (-20, exported["total"] - 20)


def test_verify_passes_a_true_ledger_and_names_a_false_one(street):
    street.tell(6, 6000, left=True)
    assert "1 bills, 6 prices, 0 differences" in street.run("verify")
    with sqlite3.connect(street.path) as db:
        db.execute("UPDATE bills SET total = total + 1000000")
    assert "home-01, session s1: its total is" in street.run("verify", status=1)


def test_verify_checks_the_last_week_of_bills_unless_told_otherwise(street):
    street.tell(6, 6000, left=True)
    assert "--all" not in street.run("verify")
    street.tell(9 * 24, 3000, left=True, charger="home-02")
    recent = fairplug("aggregator", "verify", "-s", street.file)
    assert re.fullmatch(r"street: 1 bills, .* 0 differences\n", recent.stdout)
    assert re.search(r"checking from [\d-]+ on. --all .*100%", recent.stderr, re.DOTALL)
    assert "2 bills" in street.run("verify", "--all")
    assert "2 bills" in street.run("verify", "--since", "2000-01-01")
    assert "not both" in street.run("verify", "--all", "--since", "2000-01-01", status=2)


@pytest.mark.parametrize(
    ("tampering", "named"),
    [
        ("DELETE FROM reports WHERE charger = 'home-02'", "but the reports make it"),
        ("UPDATE slots SET costs = replace(costs, '27000000', '99000000')", "the reports make it"),
        ("UPDATE bills SET bill = json_set(bill, '$.units[0].price', 1)", "do not follow"),
        ("UPDATE bills SET bill = 'x'", "cannot be read"),
        ("DELETE FROM gates", "no gate is stored"),
    ],
)
def test_verify_finds_tampering(street, tampering, named):
    street.tell(6, 6000, left=True)
    with sqlite3.connect(street.path) as db:
        assert db.execute(tampering).rowcount
    found = list(Verifier(street.engine, "street", street.settings.terms).differences())
    assert any(named in each for each in found), found
