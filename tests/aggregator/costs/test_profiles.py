import calendar
from datetime import UTC

import openpyxl
import pytest
from structlog.testing import capture_logs

from aggregator.costs.profiles import ProfileSettings, read_profile
from protocol.parsing import InputError
from tests.support.world import at


def day_of(heading, cells, date="2024-01-01"):
    return "\n".join([heading, *(f"{date} {hour:02}:00,{cell}" for hour, cell in enumerate(cells))])


@pytest.fixture
def kw(tmp_path):
    """By hour of the first day."""

    def read(text, **settings):
        (file := tmp_path / "meter.csv").write_text(text)
        profile = read_profile(ProfileSettings(file=file, **settings), UTC)
        return [profile(at(hour)) for hour in range(24)]

    return read


def test_cells_in_watts_and_kilowatts(kw):
    assert kw(day_of("time,pv", ["850 W", "1.2kW", "0"] * 8), unit="kW")[:3] == [0.85, 1.2, 0]


def test_readings_stamped_at_the_end_of_their_hour_are_not_moved(kw):
    text = day_of("period ending,meter", [100 + 5 * (hour > 12) for hour in range(25)])
    assert kw(text, unit="kWh", cumulative=True) == [0] * 12 + [5] + [0] * 11


def test_a_counter_that_drops_to_zero_and_returns_gives_no_spike(kw):
    first = day_of("time,meter", [0 if hour in (5, 6) else 900 + hour for hour in range(24)])
    text = first + day_of("", range(924, 949), "2024-01-02")
    with capture_logs() as logs:
        assert kw(text, unit="kWh", cumulative=True) == [1] * 24
    assert [each["note"] for each in logs] == [
        "Similar days fill the gaps: 1 in all, the first at 2024-01-01 04:00."
    ]


def test_a_heading_in_another_unit_and_a_footer_are_noted(kw):
    with capture_logs() as logs:
        assert kw(day_of("time,PV (W)", [2] * 24) + "\nTotal,48", unit="kW") == [2] * 24
    assert [each["note"] for each in logs] == [
        "Line 26 was taken for a footer, and left out.",
        "'PV (W)' is read in kW, since `unit` says so.",
    ]


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (day_of("t,pv", ["2 kWh"] * 24), {}, "column 'pv': line 2 is in kWh, but `unit` is kW"),
        (day_of("t,pv,ev", ["2,"] * 24), {"minus": "ev"}, "column 'ev' holds no numbers"),
        (day_of("t,pv", [2] * 24), {"minus": "pv"}, "`column` and `minus` name 'pv' twice"),
        (day_of("t,pv", [2] * 24, "01/02/2024"), {}, ".* Give `date_order` dmy or mdy"),
        (day_of("t,pv", [2] * 20), {}, "it has no reading for 20:00 on any day"),
    ],
)
def test_an_error_names_the_file_and_the_setting(kw, text, settings, message):
    with pytest.raises(InputError, match=rf"meter\.csv: {message}"):
        kw(text, unit="kW", **settings)


def test_a_standard_profile_in_another_order_on_a_second_sheet(tmp_path):
    months = [month for month in range(12, 0, -1) for _ in range(3)]
    book = openpyxl.Workbook()
    sheet = book.create_sheet()
    sheet.append([*(calendar.month_name[month] for month in months), ""])
    sheet.append([*["wt", "ft", "sa"] * 12, "kW"])
    for quarter in range(95, -1, -1):
        figures = (100 * month + quarter for month in months)
        sheet.append([*figures, f"{quarter // 4}:{quarter % 4 * 15:02}"])
    book.save(file := tmp_path / "h25.xlsx")
    profile = read_profile(ProfileSettings(file=file, unit="kW"), UTC)
    assert [profile(at(hour)) for hour in (1, 24 * 31)] == [104, 200]


@pytest.mark.parametrize("heading", ["Lifetime yield", "Start kWh"])
def test_a_counter_is_no_count_of_days(kw, heading):
    text = day_of(f"time,{heading}", [45123.5 + hour for hour in range(25)])
    assert kw(text, unit="kWh", cumulative=True) == [1] * 24
