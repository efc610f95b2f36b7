"""The period that each row of a table stands for, from whichever columns hold the time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from itertools import groupby, pairwise

from aggregator.tables.stamps import (
    DAY,
    DateOrder,
    Stamp,
    date_part,
    has_clock,
    is_stamp,
    parse_clock,
    parse_stamp,
    split_range,
)
from aggregator.tables.table import Table, words
from aggregator.tables.times import TimeHints, date_order, in_sequence, moments, zone_in
from protocol.parsing import InputError

HOUR = 3600

_END_WORDS = {"end", "ending", "ends", "to", "until", "till", "bis", "ende", "slut", "til", "fin"}
_HOUR_WORDS = {"hour", "hours", "hr", "he", "stunde", "time", "timme", "heure", "hora", "uur"}
_ASIDE_WORDS = {"update", "updated", "created", "published", "intraday"}


@dataclass(frozen=True)
class TimeColumns:
    start: int
    clock: int | None
    """The time of day, where `start` holds only the date."""
    end: int | None
    every: frozenset[int]
    """All the columns that hold times, used or not."""


@dataclass(frozen=True)
class Periods:
    starts: list[int | None]
    """None for a time that the clocks skipped."""
    ends: list[int | None]
    zone: tzinfo | None


def stamp_columns(table: Table) -> list[int]:
    samples = [table.sample(column) for column in range(len(table.headings))]
    return [c for c, cells in enumerate(samples) if 2 * sum(map(is_stamp, cells)) > len(cells)]


def find_time_columns(table: Table) -> TimeColumns:
    named = [words(heading) for heading in table.headings]
    stamps = stamp_columns(table)
    clocks = [c for c in range(len(named)) if c not in stamps and _holds_clocks(table, c, named[c])]
    if not stamps:
        raise InputError("no column holds a date in most of its rows")

    def rank(column: int) -> tuple[bool, ...]:
        stamp = parse_stamp(split_range(table.sample(column)[0])[0], "dmy")
        sure = "utc" in table.headings[column].lower() or bool(stamp and stamp.offset is not None)
        return bool(named[column] & _ASIDE_WORDS), bool(named[column] & _END_WORDS), not sure

    start = min(stamps, key=rank)
    # A spreadsheet shows a bare date as that day's 00:00:00.
    times = [split_range(text)[0].removesuffix(" 00:00:00") for text in table.sample(start)]
    clock = None
    if clocks and not any(map(has_clock, times)):
        clock = min(clocks, key=lambda column: bool(named[column] & _END_WORDS))
    ends = [c for c in stamps + clocks if named[c] & _END_WORDS and c not in (start, clock)]
    return TimeColumns(start, clock, ends[0] if ends else None, frozenset(stamps + clocks))


def _holds_clocks(table: Table, column: int, heading: set[str]) -> bool:
    cells = [split_range(cell) for cell in table.sample(column)]
    clocks = [start for start, end in cells if ":" in start or end or heading & _HOUR_WORDS]
    return 2 * sum(parse_clock(text) is not None for text in clocks) > len(cells)


def read_periods(
    table: Table, columns: TimeColumns, hints: TimeHints, values: Sequence[object]
) -> Periods:
    """`values` are the rows' contents, which tell a repeated hour from a repeated row."""
    heading = " ".join(table.headings[c] for c in (columns.start, columns.clock) if c is not None)
    zone = zone_in(heading) or hints.zone
    ranges = [split_range(text) for text in table.texts(columns.start)]
    order = date_order(table, [start for start, _ in ranges], hints.order)
    hour_numbers = None
    if columns.clock is not None:
        clocks = [split_range(text) for text in table.texts(columns.clock)]
        if all(start.isdecimal() and not end for start, end in clocks):
            hour_numbers = [int(start) for start, _ in clocks]
        days = [date_part(start) or start for start, _ in ranges]
        ranges = [
            (f"{d} {'0' if hour_numbers else c[0]}", c[1])
            for d, c in zip(days, clocks, strict=True)
        ]
    stamps = [
        _stamp(row.line, text, order) for row, (text, _) in zip(table.rows, ranges, strict=True)
    ]
    if hour_numbers:
        stamps = _numbered_hours(stamps, hour_numbers, zone)
    elif columns.clock is not None and words(heading) & _END_WORDS:
        # Beside a date, "hour ending 00:00" is that day's last hour.
        stamps = [each._replace(wall=each.wall + DAY * (each.wall % DAY == 0)) for each in stamps]
    starts = in_sequence(stamps, zone, values)

    end_texts = [end for _, end in ranges]
    if columns.end is not None:
        end_texts = [split_range(text)[0] for text in table.texts(columns.end)]
    ends = [
        None if start is None or not text else _end(row.line, text, order, stamp, start, zone)
        for row, text, stamp, start in zip(table.rows, end_texts, stamps, starts, strict=True)
    ]
    if not hour_numbers and words(heading) & _END_WORDS and not any(ends):
        lengths = infer_lengths(sorted({-time for time in starts if time is not None}))
        starts, ends = [time and time - lengths[-time] for time in starts], starts
    if zone is None and stamps and stamps[0].offset is not None:
        zone = timezone(timedelta(seconds=stamps[0].offset))
    return Periods(starts, ends, zone)


def _stamp(line: int, text: str, order: DateOrder) -> Stamp:
    if (stamp := parse_stamp(text, order)) is None:
        raise InputError(f"line {line}: {text[:40]!r} is not a time such as 2024-05-31 18:00")
    return stamp


def _numbered_hours(days: list[Stamp], numbers: list[int], zone: tzinfo | None) -> list[Stamp]:
    """0 to 23 are clock hours. 1 to 24 count the day's hours, of which there may be 23 or 25."""
    if max(numbers) > 25 or (min(numbers) > 0 and max(numbers) < 23):
        raise InputError("the hour numbers run neither from 0 nor up to 24: write them as 18:00")
    pairs = list(zip(days, numbers, strict=True))
    if min(numbers) == 0:
        return [Stamp(day.wall + HOUR * number, None) for day, number in pairs]
    midnights = {
        day: moments(day, zone) or moments(Stamp(day.wall + HOUR, None), zone) for day in days
    }
    stamps = [Stamp(midnights[day][0] + HOUR * (number - 1), 0) for day, number in pairs]
    # Some exports keep the clock's numbering on the short day, and leave out the skipped hour.
    for index, (day, number) in enumerate(pairs):
        length = moments(Stamp(day.wall + DAY, None), zone)[:1]
        if length and length[0] - midnights[day][0] < DAY and (day, 24) in pairs:
            stamps[index] = Stamp(day.wall + HOUR * (number - 1), None)
    return stamps


def _end(
    line: int, text: str, order: DateOrder, begun: Stamp, start: int, zone: tzinfo | None
) -> int:
    if re.match(r"\d\d?(:|$)", text) and (clock := parse_clock(text)):
        wall = begun.wall // DAY * DAY + clock.wall
        stamp = Stamp(wall + DAY * (wall <= begun.wall - HOUR), clock.offset)
    else:
        stamp = _stamp(line, text, order)
    if stamp.offset is None and zone is None:
        stamp = Stamp(stamp.wall, begun.offset)
    # At a clock change publishers write the end in either time. The nearest reading is right.
    ends = [*moments(stamp, zone)]
    if stamp.wall - begun.wall <= HOUR and stamp.offset is None:
        ends.append(start + stamp.wall - begun.wall)
    if not (ends := [end for end in ends if end > start]):
        raise InputError(f"line {line}: it does not end after it starts")
    end = min(ends)
    return end + (-end % 300) if -end % 300 <= 60 else end  # 00:59 means 01:00.


def infer_lengths(starts: Sequence[int]) -> dict[int, int]:
    """Each row lasts until the next, unless that step stands out as longer: then it is a gap."""
    steps = [later - earlier for earlier, later in pairwise(starts)]
    shortest = min(steps, default=HOUR)
    lengths: list[int] = []
    runs = [(step, len(list(run))) for step, run in groupby(steps)]
    for number, (step, count) in enumerate(runs):
        around = [other for other, _ in runs[max(0, number - 1) : number + 2]]
        # A few long steps between short ones are missing rows, not a change of resolution.
        hemmed_in = sum(other < step for other in around) == 2 and count * step < 6 * HOUR
        steady = count > 1 and step <= HOUR and not hemmed_in
        daily = shortest >= DAY - HOUR and step <= DAY + HOUR
        if not (steady or daily or step == shortest):
            step = min(step, lengths[-1] if lengths else max(shortest, min(HOUR, *around)))
        lengths += [step] * count
    return dict(zip(starts, [*lengths, lengths[-1] if lengths else HOUR], strict=False))
