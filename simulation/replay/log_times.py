"""When each session of a log begins and ends. None stands for a time that cannot be read."""

import re
from collections.abc import Iterator
from datetime import datetime, tzinfo
from decimal import Decimal

from aggregator.tables.grid import Row
from aggregator.tables.numbers import is_number
from aggregator.tables.stamps import (
    DAY,
    HOUR,
    DateOrder,
    date_part,
    parse_stamp,
    split_range,
)
from aggregator.tables.table import DecimalMark, Table, words
from aggregator.tables.times import date_order, moments
from aggregator.tables.zones import named_zone, zone_in, zone_in_title
from protocol.parsing import InputError
from simulation.replay.log_columns import LogColumns, When

_UNITS = dict.fromkeys(("d", "day", "days"), DAY)
_UNITS |= dict.fromkeys(("h", "hr", "hrs", "hour", "hours", "std", "stunden", "heures"), HOUR)
_UNITS |= dict.fromkeys(("m", "min", "mins", "minute", "minutes", "minuten"), 60)
_UNITS |= dict.fromkeys(("s", "sec", "secs", "second", "seconds", "sek", "sekunden", "secondes"), 1)
_AMOUNT = r"(\d{1,9}(?:[.,]\d{1,9})?) ?([a-z]+),? ?"
_TIMER = re.compile(
    r"(?:(\d{1,3})(?: days?,? |d |\.))?(\d{1,4}):([0-5]\d)(?::([0-5]\d)(?:\.\d+)?)?"
)


def spans(
    table: Table,
    columns: LogColumns,
    zone: tzinfo,
    order: DateOrder | None,
    decimal: DecimalMark | None,
) -> Iterator[tuple[int | None, int | None]]:
    first, last = columns.plug_in, columns.plug_out
    timed = (first,) if last.is_duration else (first, last)
    order = date_order(table, [_text(row, each) for each in timed for row in table.rows], order)
    lengths = _durations(table, last.time, decimal) if last.is_duration else []
    headed = {
        w: zone_in(" ".join(table.headings[c] for c in w.columns if c != w.zone)) for w in timed
    }
    if headed[first] and not last.is_duration and "local" not in words(table.headings[last.time]):
        headed[last] = headed[last] or headed[first]
    if not headed[first] and first.zone is None:
        zone = zone_in_title(table) or zone

    def read(row: Row, when: When, later: int = 0) -> tuple[int, ...]:
        if (stamp := parse_stamp(_text(row, when), order)) is None:
            return ()
        its_zone = headed[when]
        if not its_zone and stamp.offset is None and when.zone is not None:
            its_zone = _zone_of(row, when.zone, zone, stamp.wall)
        return moments(stamp._replace(wall=stamp.wall + later), its_zone or zone)

    for index, row in enumerate(table.rows):
        if (start := min(read(row, first), default=None)) is None:
            yield None, None
        elif last.is_duration:
            yield start, None if (length := lengths[index]) is None else start + length
        else:
            ends = read(row, last)
            if ends and ends[-1] < start and last.date is not None and last.date == first.date:
                ends = read(row, last, DAY)  # With one date for both, it left next day.
            yield start, next((end for end in ends if end > start), min(ends, default=None))


def _text(row: Row, when: When) -> str:
    time = split_range(row.cell(when.time))[0]
    if when.date is None or not time:
        return time
    return f"{date_part(split_range(row.cell(when.date))[0])} {time}"


def _zone_of(row: Row, column: int, usual: tzinfo, wall: int) -> tzinfo:
    # CST and IST each name several zones. The user's own settles which.
    if (name := row.cell(column)) in ("", datetime.fromtimestamp(wall, usual).tzname()):
        return usual
    if (zone := named_zone(name)) is None:
        raise InputError(
            f"line {row.line}: the time zone {name[:40]!r} is unknown: write it as Europe/Oslo or"
            " +01:00, or delete the column and give --timezone"
        )
    return zone


def _durations(table: Table, column: int, decimal: DecimalMark | None) -> list[int | None]:
    """In seconds. A bare number takes its unit from the heading."""
    heading, texts = table.headings[column], table.texts(column)
    if not any(":" in text or re.search(r"\d ?[a-z]", text.lower()) for text in texts):
        units = {_UNITS[word] for word in words(heading) & _UNITS.keys()}
        if len(units) != 1:
            raise InputError(f"{heading!r} has no unit: add (h), (min) or (s) to its heading")
        unit = units.pop()
        return [None if n is None else round(n * unit) for n in amounts(table, column, decimal)]
    in_minutes = bool(re.search(r"(?<![h:m])mm?:ss", heading.lower()))
    return [_duration(f"0:{text}" if in_minutes else text.lower()) for text in texts]


def _duration(text: str) -> int | None:
    """13:05, 1 day, 2:03:00, 13h 5m or PT13H5M."""
    if timer := _TIMER.fullmatch(text):
        days, hours, minutes, seconds = map(int, timer.groups("0"))
        return DAY * days + HOUR * hours + 60 * minutes + seconds
    text = re.sub(r"^p(\d+d)?t", r"\1", text)
    parts = re.findall(_AMOUNT, text)
    if not parts or re.sub(_AMOUNT, "", text) or any(unit not in _UNITS for _, unit in parts):
        return None
    return round(sum(float(number.replace(",", ".")) * _UNITS[unit] for number, unit in parts))


def amounts(table: Table, column: int, decimal: DecimalMark | None) -> list[Decimal | None]:
    """A cell that is no number costs only its own row."""
    for row in (row for row in table.rows if row.cell(column) and not is_number(row.cell(column))):
        row.cells[column] = ""
    return table.numbers(column, decimal)
