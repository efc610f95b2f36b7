"""The period that each row of a table stands for, from whichever columns hold the time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from itertools import groupby, pairwise
from math import gcd

from aggregator.tables.numbered import END_WORDS, numbered_periods
from aggregator.tables.stamps import (
    DAY,
    HOUR,
    DateOrder,
    Stamp,
    date_part,
    parse_clock,
    parse_stamp,
    split_range,
)
from aggregator.tables.table import Table, words
from aggregator.tables.time_columns import TimeColumns, is_four_digit_clock, is_numbered
from aggregator.tables.times import (
    TimeHints,
    date_order,
    in_sequence,
    moments,
    near_clock_change,
)
from aggregator.tables.zones import zone_in
from protocol.parsing import InputError

JITTER_SECONDS = 5


@dataclass(frozen=True)
class Periods:
    starts: list[int | None]
    """None for a time that the clocks skipped."""
    ends: list[int | None]
    zone: tzinfo | None
    stamped_at_end: bool = False


def _ranges(table: Table, column: int) -> list[tuple[str, str]]:
    texts = table.texts(column)
    if is_four_digit_clock(table.sample(column)):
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
        _count_hour_ranges(table, columns.clock)
        banded = columns.end is not None and is_numbered(table, columns.end)
        if is_numbered(table, columns.clock) and not banded:
            days = _stamps(table, dates, order)
            stamps, length = numbered_periods(table, columns.clock, days, zone, values)
            starts = in_sequence(stamps, zone, values)
            _check_filled_dates(table, columns.start, starts)
            return Periods(starts, [start and start + length for start in starts], zone)
        clocks = _ranges(table, columns.clock)
        ranges = [(f"{day} {start}", end) for day, (start, end) in zip(dates, clocks, strict=True)]
    stamps = _stamps(table, [start for start, _ in ranges], order)
    end_texts = [end for _, end in ranges]
    if columns.end is not None:
        end_texts = [start for start, _ in _ranges(table, columns.end)]

    at_end = not any(end_texts) and (hints.marks == "ends" or bool(words(heading) & END_WORDS))
    if columns.clock is not None and at_end:
        # Beside a date, "hour ending 00:00" is that day's last hour.
        stamps = [
            each if each.wall % DAY else each._replace(wall=each.wall + DAY) for each in stamps
        ]
    elif columns.clock is not None and not any(end_texts) and _runs_to_24(clocks):
        table.notes.append("The times run to 24:00 and never from 00:00, so they are read as ends.")
        at_end = True
    starts = _without_jitter(in_sequence(stamps, zone, values))
    _check_filled_dates(table, columns.start, starts)
    following = dict(pairwise(sorted({start for start in starts if start})))
    ends: list[int | None] = []
    for row, text, stamp, start in zip(table.rows, end_texts, stamps, starts, strict=True):
        if start is None or not text:
            ends.append(following.get(start or 0) if hints.marks == "changes" else None)
            continue
        end = _end(row.line, text, order, stamp, start, zone)
        if (not end or end > following.get(start, end)) and near_clock_change(stamp, zone):
            table.notes.append(f"Line {row.line} has a wrong end at a clock change: it is ignored.")
            end = None
        elif end is None:
            raise InputError(f"line {row.line}: it does not end after it starts")
        ends.append(end)
    # An empty end leaves the last change open. With no column for ends, it fills out its period.
    if hints.marks == "changes" and not any(words(each) & END_WORDS for each in table.headings):
        step = gcd(HOUR, *(start for start in starts if start and start % 900 == 0))
        ends = [e or (s and s + step - s % step) for s, e in zip(starts, ends, strict=True)]
    if at_end:
        lengths = infer_lengths(sorted({-time for time in starts if time is not None}))
        starts, ends = [time and time - lengths[-time] for time in starts], starts
    if zone is None and stamps and stamps[0].offset is not None:
        zone = timezone(timedelta(seconds=stamps[0].offset))
    return Periods(starts, ends, zone, at_end)


def _count_hour_ranges(table: Table, column: int) -> None:
    """Hours that run from 00-01 to 24-25 count through the day, and do not follow the clock."""
    if "24-25" in table.texts(column):
        for row in (row for row in table.rows if re.fullmatch(r"\d+-\d+", row.cell(column))):
            row.cells[column] = row.cells[column].partition("-")[2]


def _on_the_minute(time: int) -> int:
    late = (time + JITTER_SECONDS) % 60 - JITTER_SECONDS
    return time - late if late <= JITTER_SECONDS else time


def _without_jitter(times: list[int | None]) -> list[int | None]:
    """Unless rows are only seconds apart."""
    even = [time and _on_the_minute(time) for time in times]
    return even if len(set(even)) == len(set(times)) else times


def _check_filled_dates(table: Table, column: int, starts: Sequence[int | None]) -> None:
    """Under one date the times run one way, unless they have passed midnight."""
    if not table.dates_filled:
        return
    timed = ((row, start) for row, start in zip(table.rows, starts, strict=True) if start)
    for _, day in groupby(timed, lambda each: each[0].cell(column)):
        rows, times = zip(*day, strict=True)
        steps = [later - earlier for earlier, later in pairwise(times)]
        # A time that comes twice is judged with its price, later.
        if steps and min(steps) < 0 < max(steps) and len(set(times)) == len(times):
            line = rows[1 + steps.index(max(steps, key=abs))].line
            raise InputError(f"line {line} has no date, and may be on the next day: write its date")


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
) -> int | None:
    """None if it is not after the start."""
    if re.match(r"\d\d?(:|(\d\d)?$)", text) and (clock := parse_clock(text)):
        wall = begun.wall // DAY * DAY + clock.wall
        stamp = Stamp(wall + DAY if wall <= begun.wall - HOUR else wall, clock.offset)
    else:
        stamp = _stamp(line, text, order)
    if stamp.offset is None and zone is None:
        stamp = Stamp(stamp.wall, begun.offset)
    # At a clock change publishers write the end in either time. The nearest reading is right.
    ends = [*moments(stamp, zone)]
    if stamp.wall - begun.wall <= HOUR and stamp.offset is None:
        ends.append(start + stamp.wall - begun.wall)
    if not (ends := [end for end in ends if end > start]):
        return None
    end = _on_the_minute(min(ends))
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
        between_shorter = sum(other < step for other in around) == 2 and count * step < 6 * HOUR
        steady = count > 1 and step <= HOUR and not between_shorter
        daily = shortest >= DAY - HOUR and step <= DAY + HOUR
        if not (steady or daily or step == shortest):
            step = min(step, lengths[-1] if lengths else max(shortest, min(HOUR, *around)))
        lengths += [step] * count
    return dict(zip(starts, [*lengths, lengths[-1] if lengths else HOUR], strict=False))
