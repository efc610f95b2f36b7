import io
import zipfile
from datetime import UTC, date, datetime, time, timedelta

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from aggregator.tables.grid import read_grids
from protocol.parsing import InputError
from tests.support.prices import read, rows

TABLE = [["time UTC", "EUR/MWh"], [datetime.fromisoformat("2024-01-13 10:00"), 100]]


def book_of(lines):
    book = openpyxl.Workbook()
    for line in lines:
        book.active.append(line)
    return book


def saved(book):
    book.save(data := io.BytesIO())
    return data.getvalue()


def rewritten(data, change):
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(out := io.BytesIO(), "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name)) if "sheet1" in name else old.read(name))
    return out.getvalue()


@pytest.mark.parametrize(
    ("value", "style", "text"),
    [
        (0.1 + 0.2, "General", "0.3"),
        (48, "0.00", "48"),
        (date(2024, 1, 13), "yyyy-mm-dd", "2024-01-13 00:00:00"),
        (time(0), "h:mm", "00:00"),
        (time(0, 59, 59, 998000), "h:mm", "01:00"),
        (1, "h:mm", "24:00"),
        (timedelta(hours=24), "[h]:mm", "24:00"),
        ("受渡日\n", "General", "受渡日"),
    ],
)
def test_a_cell_as_text(value, style, text):
    book = book_of([[value]])
    book.active["A1"].number_format = style
    assert next(read_grids(saved(book))).rows == [(1, [text])]


def test_merged_dates_after_an_empty_sheet_in_the_1904_calendar():
    book = book_of([["Date", "Time", "p/kWh"], [date(2024, 1, 13), time(0), 1], [None, time(1), 2]])
    book.active.merge_cells("A2:A3")
    book.epoch = CALENDAR_MAC_1904
    book.create_sheet("Empty", 0)
    file = read(saved(book), zone=UTC)
    assert rows(file) == [("00:00", 60, 0.01), ("01:00", 60, 0.02)]
    assert file.series.intervals[0].start == datetime(2024, 1, 13, tzinfo=UTC).timestamp()


def test_an_error_names_the_row_as_the_spreadsheet_does():
    book = book_of([[], [], *([None, *line] for line in [*TABLE, ["2024-01-13 11:00", "x"]])])
    with pytest.raises(InputError, match="line 5: 'x' is not a number"):
        read(saved(book))


@pytest.mark.parametrize("cell", ["XFD1048576", "CA1000000"])
def test_a_stray_cell_far_away_is_refused_unless_its_sheet_is_not_needed(cell):
    book = book_of(TABLE)
    book.create_sheet("Scratch").append([1])
    book["Scratch"][cell] = 1
    assert rows(read(saved(book))) == [("10:00", 60, 0.1)]
    book.active[cell] = 1
    with pytest.raises(InputError, match=r"too large|limit exceeded"):
        read(saved(book))


def test_entities_are_refused():
    def with_entity(xml):
        return b'<!DOCTYPE a [<!ENTITY b "EUR/MWh">]>' + xml.replace(b"<v>100", b"<v>&b;")

    with pytest.raises(InputError, match="DOCTYPE"):
        read(rewritten(saved(book_of(TABLE)), with_entity))


def test_a_sheet_that_is_cut_short():
    with pytest.raises(InputError, match="not a readable"):
        read(rewritten(saved(book_of(TABLE)), lambda xml: xml[: xml.index(b"</sheetData>")]))
