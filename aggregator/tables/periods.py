"""The period that each row of a table stands for, from whichever columns hold the time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from itertools import groupby, pairwise

from aggregator.tables.numbered import HOUR_WORDS, PERIOD_WORDS, numbered_periods
from aggregator.tables.stamps import (
    DAY,
    HOUR,
    PERIOD_NUMBER,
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

_END_WORDS = {"end", "ending", "ends", "to", "until", "till", "bis", "ende", "slut", "til", "fin"}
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


@dataclass(frozen=True)
class Periods:
    starts: list[int | None]
    """None for a time that the clocks skipped."""
    ends: list[int | None]
    zone: tzinfo | None
    stamped_at_end: bool = False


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
    clock = None
    if clocks and not any(map(has_clock, table.sample(start))):
        clock = min(clocks, key=lambda c: (bool(named[c] & _END_WORDS), _is_numbered(table, c)))
    others = [c for c in stamps + clocks if c not in (start, clock) and not _is_numbered(table, c)]
    end = next((column for column in others if named[column] & _END_WORDS), None)
    return TimeColumns(start, clock, end, frozenset(stamps + clocks))


def _holds_clocks(table: Table, column: int, heading: set[str]) -> bool:
    timely = bool(heading & (HOUR_WORDS | PERIOD_WORDS)) and not heading & _VALUE_WORDS
    cells = table.sample(column)
    if _is_four_digit_clock(cells):
        return timely or heading <= _CLOCK_WORDS or any(cell.startswith("00") for cell in cells)

    def fits(start: str, end: str) -> bool:
        if timely and PERIOD_NUMBER.fullmatch(start):
            return True
        return bool(":" in start or end or timely) and parse_clock(start) is not None

    return 2 * sum(fits(*split_range(cell)) for cell in cells) > len(cells)


def _is_four_digit_clock(cells: Sequence[str]) -> bool:
    """0030, or the 30 that a spreadsheet makes of it. No day has more than 100 periods."""
    if not all(c.isdecimal() and len(c) <= 4 and parse_clock(c.zfill(4)) for c in cells):
        return False
    padded = any(len(cell) == 4 for cell in cells) and all(int(cell) % 5 == 0 for cell in cells)
    return padded or any(int(cell) > 100 for cell in cells)


def _is_numbered(table: Table, column: int) -> bool:
    cells = table.sample(column)
    return 2 * sum(map(bool, map(PERIOD_NUMBER.fullmatch, cells))) > len(cells) and (
        not _is_four_digit_clock(cells)
    )


def _ranges(table: Table, column: int) -> list[tuple[str, str]]:
    texts = table.texts(column)
    if _is_four_digit_clock(table.sample(column)):
        texts = [text and text.zfill(4) for text in texts]
    return [split_range(text) for text in texts]


def read_periods(
    table: Table, columns: TimeColumns, hints: TimeHints, values: Sequence[object]
) -> Periods:
    """`values` are the rows' contents, which tell a repeated hour from a repeated row."""
    heading = " ".join(table.headings[c] for c in (columns.start, columns.clock) if c is not None)
    zone = zone_in(heading) or hints.zone
    ranges = _ranges(table, columns.start)
    order = date_order(table, [start for start, _ in ranges], hints.order)
    if columns.clock is not None:
        dates = [date_part(start) or start for start, _ in ranges]
        if _is_numbered(table, columns.clock):
            days = _stamps(table, dates, order)
            stamps, length = numbered_periods(table, columns.clock, days, zone, values)
            starts = in_sequence(stamps, zone, values)
            return Periods(starts, [start and start + length for start in starts], zone)
        clocks = _ranges(table, columns.clock)
        ranges = [(f"{day} {start}", end) for day, (start, end) in zip(dates, clocks, strict=True)]
    stamps = _stamps(table, [start for start, _ in ranges], order)
    end_texts = [end for _, end in ranges]
    if columns.end is not None:
        end_texts = [start for start, _ in _ranges(table, columns.end)]

    at_end = not any(end_texts) and bool(words(heading) & _END_WORDS)
    if columns.clock is not None and at_end:
        # Beside a date, "hour ending 00:00" is that day's last hour.
        stamps = [each._replace(wall=each.wall + DAY * (each.wall % DAY == 0)) for each in stamps]
    elif columns.clock is not None and not any(end_texts) and _runs_to_24(clocks):
        table.notes.append("The times run to 24:00 and never from 00:00, so they are read as ends.")
        at_end = True
    starts = in_sequence(stamps, zone, values)
    ends = [
        None if start is None or not text else _end(row.line, text, order, stamp, start, zone)
        for row, text, stamp, start in zip(table.rows, end_texts, stamps, starts, strict=True)
    ]
    if at_end:
        lengths = infer_lengths(sorted({-time for time in starts if time is not None}))
        starts, ends = [time and time - lengths[-time] for time in starts], starts
    if zone is None and stamps and stamps[0].offset is not None:
        zone = timezone(timedelta(seconds=stamps[0].offset))
    return Periods(starts, ends, zone, at_end)


def _runs_to_24(clocks: Sequence[tuple[str, str]]) -> bool:
    seen = {clock.wall for text, _ in set(clocks) if (clock := parse_clock(text))}
    return DAY in seen and 0 not in seen


def _stamps(table: Table, texts: Sequence[str], order: DateOrder) -> list[Stamp]:
    return [_stamp(row.line, text, order) for row, text in zip(table.rows, texts, strict=True)]


def _stamp(line: int, text: str, order: DateOrder) -> Stamp:
    if (stamp := parse_stamp(text, order)) is None:
        raise InputError(f"line {line}: {text[:40]!r} is not a time such as 2024-05-31 18:00")
    return stamp


def _end(
    line: int, text: str, order: DateOrder, begun: Stamp, start: int, zone: tzinfo | None
) -> int:
    if re.match(r"\d\d?(:|(\d\d)?$)", text) and (clock := parse_clock(text)):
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
