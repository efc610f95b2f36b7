"""Which columns of a table hold its times."""

from collections.abc import Sequence
from dataclasses import dataclass

from aggregator.tables.numbered import END_WORDS, HOUR_WORDS, PERIOD_WORDS, START_WORDS
from aggregator.tables.numbers import is_number
from aggregator.tables.stamps import (
    PERIOD_NUMBER,
    has_clock,
    is_stamp,
    parse_clock,
    parse_stamp,
    split_range,
)
from aggregator.tables.table import Table, words
from protocol.parsing import InputError

_CLOCK_WORDS = {"start", "from", "end", "to", "von", "bis", "zeit", "uhrzeit", "hhmm"}
_VALUE_WORDS = {"price", "preis", "pris", "cost", "rate", "mwh", "kwh", "wh", "kw", "w"}
_ASIDE_WORDS = {"update", "updated", "created", "published", "intraday"}


@dataclass(frozen=True)
class TimeColumns:
    start: int
    clock: int | None
    """The time of day or the period's number, where `start` holds only the date."""
    end: int | None
    every: frozenset[int]
    """All the columns that hold times, used or not."""


def stamp_columns(table: Table) -> list[int]:
    samples = [table.sample(column) for column in range(len(table.headings))]
    return [c for c, cells in enumerate(samples) if 2 * sum(map(is_stamp, cells)) > len(cells)]


def clock_columns(table: Table) -> list[int]:
    """Those with a time of day, or the number of a period, and no date."""
    stamps, named = stamp_columns(table), map(words, table.headings)
    return [c for c, name in enumerate(named) if c not in stamps and _holds_clocks(table, c, name)]


def find_time_columns(table: Table) -> TimeColumns:
    named = [words(heading) for heading in table.headings]
    stamps, clocks = stamp_columns(table), clock_columns(table)
    if not stamps:
        raise InputError("no column holds a date in most of its rows")

    def rank(column: int) -> tuple[bool, ...]:
        stamp = parse_stamp(split_range(table.sample(column)[0])[0], "dmy")
        sure = "utc" in table.headings[column].lower() or bool(stamp and stamp.offset is not None)
        return bool(named[column] & _ASIDE_WORDS), bool(named[column] & END_WORDS), not sure

    start = min(stamps, key=rank)
    clock = None
    if clocks and not any(map(has_clock, table.sample(start))):
        clock = min(clocks, key=lambda c: (bool(named[c] & END_WORDS), is_numbered(table, c)))
    others = [c for c in stamps + clocks if c not in (start, clock)]
    # A number is an end only beside a start of its kind, as in "Start hour, End hour".
    from_hour = clock is not None and named[clock] & HOUR_WORDS and named[clock] & START_WORDS
    others = [
        c for c in others if (from_hour and named[c] & HOUR_WORDS) or not is_numbered(table, c)
    ]
    end = next((column for column in others if named[column] & END_WORDS), None)
    return TimeColumns(start, clock, end, frozenset(stamps + clocks))


def _holds_clocks(table: Table, column: int, heading: set[str]) -> bool:
    timely = bool(heading & (HOUR_WORDS | PERIOD_WORDS)) and not heading & _VALUE_WORDS
    cells = table.sample(column)
    odd = [cell for cell in cells if not (parse_clock(cell) or PERIOD_NUMBER.fullmatch(cell))]
    if 10 * sum(map(is_number, odd)) > len(cells):
        return False  # Amounts, as under "Hour 1 Predispatch".
    if heading == {"quarter"} and set(cells) <= set("1234"):
        return False  # Of the year.
    if is_four_digit_clock(cells):
        return timely or heading <= _CLOCK_WORDS or any(cell.startswith("00") for cell in cells)

    def fits(start: str, end: str) -> bool:
        if timely and PERIOD_NUMBER.fullmatch(start):
            return True
        return bool(":" in start or end or timely) and parse_clock(start) is not None

    return 2 * sum(fits(*split_range(cell)) for cell in cells) > len(cells)


def is_four_digit_clock(cells: Sequence[str]) -> bool:
    """0030, or the 30 that a spreadsheet makes of it. No day has more than 100 periods."""
    if not all(c.isdecimal() and len(c) <= 4 and parse_clock(c.zfill(4)) for c in cells):
        return False
    padded = any(len(cell) == 4 for cell in cells) and all(int(cell) % 5 == 0 for cell in cells)
    return padded or any(int(cell) > 100 for cell in cells)


def is_numbered(table: Table, column: int) -> bool:
    cells = table.sample(column)
    return 2 * sum(map(bool, map(PERIOD_NUMBER.fullmatch, cells))) > len(cells) and (
        not is_four_digit_clock(cells)
    )
