import json
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest

from protocol.parsing import InputError
from simulation.replay.session_log import LogOptions, read_log
from tests.support.commands import fairplug

START = datetime(2025, 6, 14, 18, tzinfo=UTC).timestamp()
NIGHT = [(START, START + 13.5 * 3600, 9000)]


def read(tmp_path, text, zone=UTC, **options):
    (path := tmp_path / "log").write_text(text)
    log = read_log(path, LogOptions(zone, **options))
    return [(each.plugged_at, each.left_at, each.wh) for each in log.sessions]


@pytest.mark.parametrize(
    "start",
    [
        "Sat, 14 Jun 2025 18:00:00 GMT",
        "Sat, 14 Jun 2025 20:00:00 +0200 (CEST)",
        "Sat, 14 Jun 2025 11:00:00 PDT",
        "Sat Jun 14 2025 20:00:00 GMT+0200 (Central European Summer Time)",
        "Sat Jun 14 2025 14:00:00 GMT-0400 (EDT)",
        "Sat Jun 14 20:00:00 CEST 2025",
        "Sat Jun 14 20:00:00 GMT+02:00 2025",
        "Sat Jun 14 18:00:00 2025",
        "June 14th, 2025 at 6:00 PM",
        "2025-06-14T20:00:00+02:00[Europe/Paris]",
    ],
)
def test_dates_as_programs_write_them(tmp_path, start):
    assert read(tmp_path, f"Start;End;kWh\n{start};2025-06-15 07:30;9") == NIGHT


@pytest.mark.parametrize(
    ("heading", "cell"),
    [
        ("Duration", "13:30"),
        ("Duration", "0 days 13:30:00"),
        ("Duration", "13h 30m"),
        ("Duration", "PT13H30M"),
        ("Duration_hours", "13,5"),
        ("durationMinutes", "810"),
        ("Durée (sec)", "48600"),
        ("Charging duration;Total duration", "2:00:00;13:30:00"),
        ("Billed;Duration", "2025-07-01 09:00;13:30"),
    ],
)
def test_a_duration_for_an_end(tmp_path, heading, cell):
    assert read(tmp_path, f"Start;{heading};kWh\n2025-06-14 18:00;{cell};9") == NIGHT


@pytest.mark.parametrize("zone", ["MDT", "America/Denver", "-06:00", "UTC-6"])
def test_a_zone_column(tmp_path, zone):
    text = f"Start,End,Time zone,kWh\n2025-06-14 12:00,2025-06-15 01:30,{zone},9"
    assert read(tmp_path, text) == NIGHT


def test_the_users_zone_settles_an_abbreviation(tmp_path):
    text = "Start,End,TZ,kWh\n2025-06-15 02:00,2025-06-15 15:30,CST,9"
    assert read(tmp_path, text, ZoneInfo("Asia/Shanghai")) == NIGHT


@pytest.mark.parametrize("midnight", ["T00:00:00", "T00:00:00.000Z", " 0:00", " 12:00:00 AM"])
def test_a_date_at_midnight_beside_a_time(tmp_path, midnight):
    headings = "Start Date,Start Time,End Date,End Time,kWh"
    row = f"2025-06-14{midnight},18:00,2025-06-15{midnight},07:30,9"
    assert read(tmp_path, f"{headings}\n{row}") == NIGHT


@pytest.mark.parametrize("wh", ["9.000", "9,000", "9000,0"])
def test_watt_hours_in_thousands(tmp_path, wh):
    assert read(tmp_path, f"Start;End;Wh\n2025-06-14 18:00;2025-06-15 07:30;{wh}") == NIGHT


def test_a_stay_that_ends_in_the_repeated_hour(tmp_path):
    text = "Start,End,kWh\n2024-10-27 02:40,2024-10-27 02:10,1"
    ((start, end, _),) = read(tmp_path, text, ZoneInfo("Europe/Oslo"))
    assert end - start == 1800


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("End,Duration,kWh\n2025-06-14 18:00,1:00,9", "no column for --plug-in"),
        ("Start,Duration,kWh\n2025-06-14 18:00,90,9", "'Duration' has no unit"),
        ("Start,End,TZ,kWh\n2025-06-14 18:00,2025-06-15 07:30,Mars,9", "line 2: the time zone"),
        (
            "Start,End,kWh\n2025-06-13 18:00,2025-06-13 19:00,9"
            + "\n2025-06-14 18:00,2025-06-14 07:00,9" * 3,
            "3 of 4 rows cannot be used, from line 3. It does not end after it starts",
        ),
    ],
)
def test_an_error_names_its_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_the_command_shows_a_log_in_json(tmp_path):
    record = {"connectionTime": "2025-06-14T18:00:00Z", "disconnectTime": "2025-06-15T07:30:00Z"}
    record |= {"kWhDelivered": 9.5, "userID": "ann", "userInputs": [{"kWhRequested": 30}]}
    (path := tmp_path / "log.json").write_text(json.dumps({"_items": [record]}))
    assert json.loads(fairplug("sim", "sessions", path, "--json").stdout) == [
        {
            "plug_in": "2025-06-14T18:00:00Z",
            "plug_out": "2025-06-15T07:30:00Z",
            "kwh": 9.5,
            "driver": "ann",
        }
    ]
    assert "Plug-out  'disconnectTime'" in fairplug("sim", "sessions", path).stdout


def test_a_zone_in_the_title_wins_over_the_users(tmp_path):
    text = "All times in UTC\nStart;End;kWh\n2025-06-14 18:00;2025-06-15 07:30;9"
    assert read(tmp_path, text, ZoneInfo("Europe/Oslo")) == NIGHT


@pytest.mark.parametrize(
    "headings",
    [
        "Anfangszählerstand (kWh);Endzählerstand (kWh);Energie (kWh)",
        "Zählerstand Anfang [kWh];Zählerstand Ende [kWh];Energie [kWh]",
        "Meter at start (Wh);Meter at end (Wh);Consumption (kWh)",
    ],
)
def test_a_meters_readings_are_not_the_energy(tmp_path, headings):
    text = f"Start;End;{headings}\n2025-06-14 18:00;2025-06-15 07:30;100;109;9"
    assert read(tmp_path, text) == NIGHT
