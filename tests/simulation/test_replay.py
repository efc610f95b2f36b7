import csv
import json
from dataclasses import replace
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from aggregator.costs.series import Interval, PriceSeries
from protocol.money import MILLION
from protocol.parsing import InputError
from simulation.replay.answer import answer
from simulation.replay.comparison import compare, slot_prices, slot_seconds, totals
from simulation.replay.optimum import BLOCK_SECONDS, optimum, smallest_feeder_kw
from simulation.replay.play import chargers_for, play, wiring_for
from simulation.replay.session_log import LoggedSession, LogOptions, read_log
from simulation.replay.street import Setting, stays_of
from tests.support.commands import SHARED, fairplug
from tests.support.settings import EXAMPLES
from tests.support.world import SLOT_ZERO, at

LOG = """User_ID;Plugged in;Plugged out;Energy (kWh)
a;13.01.2024 18:20;14.01.2024 07:00;9,5
b;13.01.2024 19:00;NA;3
b;13.01.2024 19:00;13.01.2024 19:00;3
c;13.01.2024 19:10;13.01.2024 19:40;1,2
c;13.01.2024 19:10;13.01.2024 19:40;1,2
d;13.01.2024 20:00;14.01.2024 06:00;lots
"""


def test_the_report_says_what_it_left_out_and_assumed(tmp_path):
    (log := tmp_path / "<b>log.csv").write_text(LOG)
    fairplug("sim", "replay", log, EXAMPLES / "prices.csv", "--out", tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "2 sessions from &lt;b&gt;log.csv" in page
    assert "values are assumed" in page
    assert "covers 0% of the log" in page
    assert read_log(log, LogOptions(UTC)).left_out == {
        "No readable plug-out time": [3],
        "It does not end after it starts": [4],
        "It repeats an earlier row": [6],
        "Its energy is missing, zero or over 250 kWh": [7],
    }
    assert all(f"Lines {line}<" in page for line in (3, 4, 6, 7))


def setting_for(prices, **changes):
    by_slot = {SLOT_ZERO + hour: MILLION * price for hour, price in enumerate(prices)}
    return replace(Setting(by_slot, 0, 99 * MILLION, 40 * MILLION, 3000), **changes)


def stay(line, start, end, kwh, driver=None):
    name = f"driver {line}" if driver is None else driver
    return LoggedSession(line, name, at(start), at(end), round(1000 * kwh))


def test_four_ways_worked_on_paper():
    setting = setting_for([30, 12, 10, 30], extra_car_cost=5 * MILLION)
    found = compare([stay(1, 0, 4, 3), stay(2, 0, 4, 3)], setting)
    costs = [each.cost for each in found.rows.values()]
    assert costs[:3] == pytest.approx([90 + 105, 30 + 45, 30 + 36])
    assert costs[3] == pytest.approx(30 + 36, rel=0.03)
    assert found.smallest_feeder_kw == pytest.approx(1.5)
    own, at_once, short, feeder = (each.headline for each in answer(found, "EUR"))
    assert "the street saves" in own
    assert "the street saves" in at_once
    assert short == "Nobody is left short."
    assert "1.5 kW" in feeder


def test_cars_that_crowd_the_cheapest_hour_behind_a_limit_are_left_short():
    setting = setting_for([30, 20, 10], limit_w=3000)
    rows = compare([stay(1, 0, 3, 3), stay(2, 0, 3, 3)], setting).rows
    assert [each.short_kwh for each in rows.values()][:3] == pytest.approx([0, 3, 0], abs=1e-6)
    assert max(each.peak_kw for each in rows.values()) < 3.01


def test_the_answer_admits_no_help_and_names_who_is_short():
    found = compare([stay(1, 0, 2, 3), stay(2, 0, 1, 5)], setting_for([10, 10]))
    own, at_once, short, _ = answer(found, "")
    assert "does not help" in own.headline
    assert "does not help" in at_once.headline
    assert "1 of 2 stays short" in short.headline
    assert "driver 2 (2.0 kWh)" in short.detail
    assert "too slow for 1 " in short.detail


def test_the_optimum_tells_negative_prices_apart():
    setting, stays = setting_for([-1, -3, -2]), [stay(1, 0, 3, 3)]
    assert totals("", optimum(stays, setting), stays, setting).cost == pytest.approx(-9)


def test_the_optimum_keeps_the_limit_across_its_blocks():
    edge = BLOCK_SECONDS // 3600
    setting = setting_for([20] * edge + [10, 30], limit_w=3000)
    stays = [stay(1, 0, 1, 1), stay(2, edge - 1, edge + 1, 3), stay(3, edge, edge + 1, 3)]
    best = totals("", optimum(stays, setting), stays, setting)
    assert (best.kwh, best.peak_kw) == pytest.approx((7, 3))
    assert smallest_feeder_kw(stays, setting) == pytest.approx(3)


@pytest.mark.parametrize("watts", [1400, 3700, 7400, 8100, 11_000, 22_000, 24_000])
def test_a_car_charges_at_exactly_the_chargers_power(watts):
    wiring = wiring_for(watts)
    assert wiring.watts(wiring.max_amps) == pytest.approx(watts)
    loads = play([stay(1, 0, 1, 50)], setting_for([10], charger_w=watts)).loads
    assert loads[1][4 * SLOT_ZERO + 2] == pytest.approx(watts / 4)


def test_stays_that_overlap_or_nearly_do_get_another_charger_in_the_same_home():
    stays = [stay(1, 0, 2, 1, "a"), stay(2, 2.01, 3, 2, "a"), stay(3, 2.5, 4, 3, "a")]
    assert [(c.household, len(c.stays)) for c in chargers_for(stays)] == [
        ("home-0", 2),
        ("home-0", 1),
    ]
    unnamed = [replace(each, driver="") for each in stays]
    assert [each.household for each in chargers_for(unnamed)] == ["home-0", "home-1"]
    loads = play(stays, setting_for([10] * 4, charger_w=11_000)).loads
    assert [sum(loads[n].values()) for n in (1, 2, 3)] == pytest.approx([1000, 2000, 3000], abs=30)


def test_a_long_stay_is_cut_and_can_use_its_last_hours():
    setting = setting_for([20] * 47 + [10, 10, 1, 1])
    stays = stays_of([stay(1, 0.5, 60, 3)])
    ours = totals("", play(stays, setting).loads, stays, setting)
    assert (ours.kwh, ours.cost) == pytest.approx((3, 30), rel=0.03)


@pytest.mark.parametrize(("minutes", "slot"), [(120, 60), (60, 60), (30, 30), (15, 15), (5, 15)])
def test_slots_are_as_fine_as_the_prices(minutes, slot):
    step = 60 * minutes
    series = PriceSeries([Interval(n * step, (n + 1) * step, Decimal(n)) for n in range(9)])
    assert slot_seconds(series) == 60 * slot


def test_json_and_loads_agree(tmp_path):
    (log := tmp_path / "log.csv").write_text(LOG)
    files = ("--out", tmp_path / "report.html", "--loads", loads := tmp_path / "loads.csv")
    done = fairplug(
        "sim", "replay", log, EXAMPLES / "prices.csv", *files, "--limit-kw", 9, "--json"
    )
    said = json.loads(done.stdout)
    assert list(said) == ["at_once", "own_cheapest", "optimum", "fairplug"]
    assert set(said["fairplug"]) == {"kwh", "short_kwh", "cost", "bills", "dividends", "peak_kw"}
    assert said["fairplug"]["peak_kw"] <= 9
    rows = list(csv.DictReader(loads.read_text().splitlines()))
    assert {row["line"] for row in rows} == {"2", "5"}
    assert all(datetime.fromisoformat(row["start"]).tzinfo for row in rows)
    assert sum(float(row["kwh"]) for row in rows) == pytest.approx(
        said["fairplug"]["kwh"], abs=1e-3
    )


def test_the_log_is_never_written_over(tmp_path):
    (log := tmp_path / "log.csv").write_text(LOG)
    fairplug("sim", "replay", log, EXAMPLES / "prices.csv", "--loads", log, status=2)
    assert log.read_text() == LOG


def test_a_day_of_prices_that_begins_after_midnight_is_repeated_whole():
    day = PriceSeries([Interval(at(hour), at(hour + 1), Decimal(hour)) for hour in range(2, 26)])
    prices, notes = slot_prices(day, [LoggedSession(1, "a", at(71), at(75), 3000)], UTC, 3600)
    assert [prices[SLOT_ZERO + hour] // MILLION for hour in range(71, 75)] == [23, 24, 25, 2]
    assert not any("gaps" in note for note in notes)


@pytest.mark.outside_data
def test_the_norwegian_log_where_it_is_at_hand():
    file = SHARED / "data" / "sessions_norway_apartments.csv"
    log = read_log(file, LogOptions(UTC))
    assert sorted(map(len, log.left_out.values())) == [17, 34]
    assert (len(log.sessions), log.sessions[-1].wh) == (6878 - 51, 20_140)


@pytest.mark.parametrize(("heading", "wh"), [("kWh", 9000), ("K Wh", 9000), ("Energy (Wh)", 9)])
def test_the_heading_gives_the_unit(tmp_path, heading, wh):
    (log := tmp_path / "log.csv").write_text(
        f"in,out,{heading}\n2024-01-13 18:20,2024-01-14 07:00,9"
    )
    assert [each.wh for each in read_log(log, LogOptions(UTC)).sessions] == [wh]


@pytest.mark.parametrize(
    "text",
    [
        "Start date,Start time,End date,End time,kWh\n2025-06-14,18:00,2025-06-15,07:00,9",
        "End date,Start date,End time,Start time,kWh\n2025-06-15,2025-06-14,7:00 AM,6:00 PM,9",
        "Date,Plug-in,Plug-out,Duration,Energy\n14/06/2025,18:00,07:00,13:00,9.0 kWh",
        "Billed,Start,End,EnergyWh\n2025-07-01,2025-06-14 18:00,2025-06-15 07:00,9000",
        "Start,End,Energy\n2025-06-14 18:00,2025-06-15 07:00,9000 Wh",
    ],
)
def test_ways_to_log_one_night(tmp_path, text):
    (log := tmp_path / "log.csv").write_text(text)
    (night,) = read_log(log, LogOptions(UTC)).sessions
    plugged_at = datetime(2025, 6, 14, 18, tzinfo=UTC).timestamp()
    assert (night.plugged_at, night.left_at, night.wh) == (plugged_at, plugged_at + 13 * 3600, 9000)


def test_dates_alone_are_not_read_as_midnights(tmp_path):
    (log := tmp_path / "log.csv").write_text("Start,End,kWh\n2025-06-14,2025-06-15,9")
    with pytest.raises(InputError, match="'Start' holds no time of day"):
        read_log(log, LogOptions(UTC))
