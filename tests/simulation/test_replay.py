from datetime import UTC, datetime
from decimal import Decimal

import pytest

from aggregator.costs.series import Interval, PriceSeries
from protocol.money import MILLION
from protocol.parsing import InputError
from simulation.replay.comparison import compare, hourly_prices
from simulation.replay.session_log import LoggedSession, LogOptions, read_log
from simulation.replay.strategies import Setting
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


def test_three_ways_worked_on_paper():
    prices = {SLOT_ZERO + hour: MILLION * price for hour, price in enumerate([30, 12, 10, 30])}
    setting = Setting(prices, 5 * MILLION, 99 * MILLION, 40 * MILLION, 3000)
    cars = [LoggedSession(line, f"{line}", at(0), at(4), 3000) for line in (1, 2)]
    totals = [(t.kwh, t.peak_kw, t.cost, t.bills) for t in compare(cars, setting, "exact")]
    assert totals == [(6, 6, 90 + 105, 180), (6, 6, 30 + 45, 60), (6, 3, 30 + 36, 72)]


def test_a_day_of_prices_that_begins_after_midnight_is_repeated_whole():
    day = PriceSeries([Interval(at(hour), at(hour + 1), Decimal(hour)) for hour in range(2, 26)])
    prices, notes = hourly_prices(day, [LoggedSession(1, "a", at(71), at(75), 3000)], UTC)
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
