"""A zone that a price file states, anywhere, wins over the user's."""

from zoneinfo import ZoneInfo

import pytest

from tests.support.prices import read, rows

BERLIN = ZoneInfo("Europe/Berlin")
TABLE = "Time,Price (EUR/MWh)\n2025-07-15 10:00,100\n2025-07-15 11:00,90"


@pytest.mark.parametrize(
    ("title", "start", "noted"),
    [
        ("All times in UTC", "10:00", True),
        ("Time zone:,UTC\nUnit:,EUR/MWh\n", "10:00", True),
        ("Day-ahead prices in EUR/MWh (UTC)", "10:00", True),
        ("Times are UTC+3", "07:00", True),
        ("Zone: Europe/London", "09:00", True),
        ("Exported at 09:41:07 UTC", "08:00", False),
        ("Local time (UTC+1/+2)", "08:00", False),
    ],
)
def test_in_the_title(title, start, noted):
    file = read(f"{title}\n{TABLE}", zone=BERLIN)
    assert rows(file)[0] == (start, 60, 0.1)
    assert any("time zone" in note for note in file.notes) == noted


@pytest.mark.parametrize(
    ("names", "start", "note"),
    [
        (("UTC", "UTC"), "10:00", "is taken from 'Timezone'"),
        (("Europe/Helsinki",) * 2, "07:00", "is taken from 'Timezone'"),
        (("BST", "GMT"), "09:00", "is taken from 'Timezone'"),
        (("Mars", "Mars"), "08:00", "'Timezone' is not used"),
    ],
)
def test_in_a_column(names, start, note):
    text = "Time,Timezone,Price (EUR/MWh)\n2025-07-15 10:00,{},100\n2025-07-15 11:00,{},90"
    file = read(text.format(*names), zone=BERLIN)
    assert rows(file)[0] == (start, 60, 0.1)
    assert note in " ".join(file.notes)


def test_a_heading_wins_over_the_title():
    file = read(f"All times in UTC\n{TABLE.replace('Time', 'Time (EET)')}", zone=BERLIN)
    assert (rows(file)[0][0], file.notes) == ("07:00", [])
