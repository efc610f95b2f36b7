"""The demo, and the commands that read the ledger and the stores that it leaves behind."""

import csv
import json

import pytest

from aggregator.mechanism import CostCurve
from simulation.demo.foresight import Charge, least_cost
from simulation.demo.gauge import Gauge
from tests.support.commands import fairplug


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    folder = tmp_path_factory.mktemp("street")
    done = fairplug("sim", "demo", "--headless", "--json", "--homes", 5, "--keep", folder)
    return folder, json.loads(done.stdout)


def bills(folder, *arguments):
    return fairplug("aggregator", "bills", "-s", folder / "aggregator.yaml", *arguments).stdout


def test_every_session_has_one_verified_bill_for_what_was_metered(day):
    _, line = day
    assert line["sessions"] == line["bills"] == line["bills_verified"] == 5
    assert line["billed_kwh"] == line["metered_kwh"] > 30
    assert line["must_have_met"] == 5
    assert 0.98 < line["efficiency"] <= 1
    assert line["longest_over_seconds"] <= 10


def test_the_gauge_times_each_unbroken_spell_over_the_limit():
    gauge = Gauge(10_000)
    for watts, seconds in [(11_000, 5), (10_000, 60), (30_000, 0), (12_000, 5), (10_500, 5)]:
        gauge.note(watts, seconds)
    assert (gauge.peak_watts, gauge.longest_over_seconds, gauge.held) == (12_000, 10, True)
    gauge.note(0, 0)
    gauge.note(10_001, 5)
    assert not gauge.held


@pytest.mark.parametrize(("limits", "cost"), [({}, 10 + 20 + 20), ({1: 3000}, 10 + 20 + 90)])
def test_foresight_moves_one_car_to_make_room_for_another(limits, cost):
    curves = {0: CostCurve((10,), 100), 1: CostCurve((20,)), 2: CostCurve((90,))}
    charges = [Charge(6000, {0: 3000, 1: 6000, 2: 3000}), Charge(3000, {0: 3000})]
    assert least_cost(charges, curves, limits, 3000) == cost


def test_another_price_file_with_negative_prices(tmp_path):
    rows = [f"2024-03-30T{hour:02}:00+01:00,{(hour - 16) / 100}" for hour in range(24)]
    (prices := tmp_path / "prices.csv").write_text("\n".join(["start,price", *rows]))
    out = fairplug(
        "sim", "demo", "--headless", "--homes", 2, "--seed", 7, "--prices", prices
    ).stdout
    assert "2 of 2 bills verified" in out
    assert "for charging at once" in out


def test_bills_are_exported(day):
    folder, line = day
    rows = list(csv.DictReader(bills(folder, "--csv").splitlines()))
    assert sum(float(row["kwh"]) for row in rows) == pytest.approx(line["billed_kwh"])
    assert {row["check"] for row in rows} == {"verified"}
    (bill,) = json.loads(bills(folder, "--json", "--charger", "home-01", "--until", "2013-06-06"))
    menu = sorted(each["unit_prices"][0] for each in bill["prices"] if each["in_stay"])
    assert [unit["unit_price"] for unit in bill["units"]] == menu[: len(bill["units"])] != []
    assert bill["readings"][-1]["meter_kwh"] - bill["meter_start_kwh"] == pytest.approx(bill["kwh"])
    assert bills(folder, "--since", "2013-06-07").strip() == "No bills."


def test_the_driver_and_the_operator_see_the_same_bill(day):
    folder, _ = day
    settings = ("-s", folder / "home-01.yaml")
    session = json.loads(bills(folder, "--json", "--charger", "home-01"))[0]["session"]
    assert session in fairplug("agent", "bills", *settings).stdout
    shown = fairplug("agent", "bills", session, *settings).stdout
    assert shown == bills(folder, session)
    assert all(part in shown for part in ("As planned", "Prices of the stay", "Meter readings"))


def test_real_processes_are_killed_and_nothing_is_lost(tmp_path):
    flags = ("--headless", "--json", "--faults", "--homes", 3, "--seed", 2, "--keep", tmp_path)
    line = json.loads(fairplug("sim", "demo", *flags).stdout)
    assert line["faults"] == 8
    assert line["peak_kw"] > 0.9 * line["limit_kw"] == 0.9 * 10.5
    assert line["longest_over_seconds"] <= 10
    assert line["sessions"] == line["bills"] == line["bills_verified"] == 3
    assert line["billed_kwh"] == line["metered_kwh"] > 10
    said = fairplug("aggregator", "verify", "-s", tmp_path / "aggregator.yaml").stdout
    assert "3 bills" in said
