"""Dates that a spreadsheet leaves unwritten: counts of days, and cells merged over a whole day."""

import re
from collections.abc import Sequence
from datetime import date, timedelta
from itertools import pairwise

from aggregator.tables.grid import MAX_TITLE_ROWS, Row
from aggregator.tables.stamps import PERIOD_NUMBER, has_clock, is_stamp, parse_clock, split_range

_TIME_WORDS = re.compile("time|date|start|zeit|datum|tid|plug", re.IGNORECASE)
_COUNTER_WORDS = re.compile(r"lifetime|meter|wh\b", re.IGNORECASE)
_SERIAL = re.compile(r"[3-6]\d{4}([.,]\d+)?")


def spell_out_serial_dates(rows: Sequence[Row]) -> None:
    """45413.25 is 06:00 on 1 May 2024, if its heading speaks of time."""
    for above, row in pairwise(rows[:MAX_TITLE_ROWS]):
        for column, cell in enumerate(row.cells):
            if _SERIAL.fullmatch(cell) and _speaks_of_time(above.cell(column)):
                for each in (each for each in rows if _SERIAL.fullmatch(each.cell(column))):
                    each.cells[column] = _from_serial(each.cells[column])


def _speaks_of_time(heading: str) -> bool:
    return bool(_TIME_WORDS.search(heading)) and not _COUNTER_WORDS.search(heading)


def _from_serial(text: str) -> str:
    days, minutes = divmod(round(float(text.replace(",", ".")) * 1440), 1440)
    return f"{date(1899, 12, 30) + timedelta(days)} {minutes // 60:02}:{minutes % 60:02}:00"


def fill_dates_down(rows: Sequence[Row]) -> bool:
    """Give a row that has a time of day but no date the date above. Whether there was any."""
    for index, (row, below) in enumerate(pairwise(rows[:MAX_TITLE_ROWS])):
        dates = [c for c, cell in enumerate(row.cells) if is_stamp(cell) and not has_clock(cell)]
        times = [c for c, cell in enumerate(row.cells) if _is_time_of_day(cell)]
        if dates and times and _lacks_date(below, dates[0], times[0]):
            for above, each in pairwise(rows[index:]):
                if _lacks_date(each, dates[0], times[0]):
                    each.cells.extend([""] * (dates[0] + 1 - len(each.cells)))
                    each.cells[dates[0]] = above.cell(dates[0])
            return True
    return False


def _lacks_date(row: Row, date_column: int, time_column: int) -> bool:
    # A lone number under a column of numbers is their total.
    more_than_a_total = len(row.cells) > 2
    return (
        more_than_a_total and not row.cell(date_column) and _is_time_of_day(row.cell(time_column))
    )


def _is_time_of_day(text: str) -> bool:
    """Or the number of a period."""
    return bool(PERIOD_NUMBER.fullmatch(text) or parse_clock(split_range(text)[0]))
