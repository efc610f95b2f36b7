"""A column of dates and times as Unix time: which is the day, which zone, and which 02:00."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from functools import lru_cache
from itertools import pairwise
from typing import Literal

from aggregator.tables.stamps import DAY, DateOrder, Stamp, date_part, parse_date, show_wall
from aggregator.tables.table import Table
from protocol.parsing import InputError

_EPOCH = datetime(1970, 1, 1)  # noqa: DTZ001  A clock's reading has no zone.

Marks = Literal["starts", "ends", "changes"]
"""What a row's time marks. A change holds until the next, however far off."""


class MissingZoneError(InputError):
    """The times carry no offset, and nothing names a zone."""


@dataclass(frozen=True)
class TimeHints:
    zone: tzinfo | None = None
    """For times that neither carry an offset nor have a zone in their heading."""
    order: DateOrder | None = None
    marks: Marks = "starts"


def date_order(table: Table, texts: Sequence[str], given: DateOrder | None) -> DateOrder:
    dates = {date_part(start) or "" for start in {text[:24] for text in texts}}
    slashed = sorted(text for text in dates if re.fullmatch(r"\d\d?[-/]\d\d?[-/]\d+", text))
    if given or not slashed:
        return given or "dmy"
    if re.fullmatch(r"\d\d-\d\d-\d\d", slashed[0]):
        raise InputError(
            f"which part of {slashed[0]} is the year? Give --date-order dmy, mdy or ymd"
        )
    by_day, by_month = ([parse_date(text, order) for text in slashed] for order in ("dmy", "mdy"))
    if by_day == by_month or by_day.count(None) != by_month.count(None):
        return "mdy" if by_month.count(None) < by_day.count(None) else "dmy"
    if _unbroken(by_day) != _unbroken(by_month):
        first = "day" if _unbroken(by_day) else "month"
        table.notes.append(f"Dates are read {first} first, since only then do the days follow on.")
        return "dmy" if first == "day" else "mdy"
    example = next(text for text, a, b in zip(slashed, by_day, by_month, strict=True) if a != b)
    raise InputError(f"is {example} day first or month first? Give --date-order dmy or mdy")


def _unbroken(days: list[int | None]) -> bool:
    known = {day for day in days if day is not None}
    return bool(known) and max(known) - min(known) == (len(known) - 1) * DAY


def moments(stamp: Stamp, zone: tzinfo | None) -> tuple[int, ...]:
    """What a clock's reading can mean: two moments when clocks go back, none when they skip it."""
    if stamp.offset is not None:
        return (stamp.wall - stamp.offset,)
    if zone is None:
        raise MissingZoneError(
            f"{show_wall(stamp)} has no time zone: give --timezone, as UTC or Europe/Oslo"
        )
    if (offset := _steady_offset(stamp.wall // DAY, zone)) is not None:
        return (stamp.wall - offset,)
    earlier, later = (stamp.wall - _offset(stamp.wall, zone, which) for which in (0, 1))
    return () if earlier > later else tuple(sorted({earlier, later}))


def in_sequence(
    stamps: Sequence[Stamp], zone: tzinfo | None, values: Sequence[object]
) -> list[int | None]:
    """Of two rows for a repeated hour, the one that comes first in time's order is the earlier.

    `values` tell a second 02:00 from a mere copy of the first. A skipped time gives None.
    """
    options = [moments(stamp, zone) for stamp in stamps]
    times = [each[0] if each else None for each in options]
    repeated = defaultdict(list)
    for index in (index for index, each in enumerate(options) if len(each) == 2):
        repeated[stamps[index].wall].append(index)
    falling = sum((a.wall > b.wall) - (a.wall < b.wall) for a, b in pairwise(stamps)) > 0
    in_order = sorted((row for rows in repeated.values() for row in rows), reverse=falling)
    for before, row in pairwise(in_order):
        # The clock has gone back by this row, though its twin may be missing.
        went_back = stamps[row].wall < stamps[before].wall or times[before] == options[before][1]
        if went_back and abs(stamps[row].wall - stamps[before].wall) < DAY:
            times[row] = options[row][1]
    for rows in (rows for rows in repeated.values() if len(rows) > 1):
        first, *rest = rows[::-1] if falling else rows
        later = [row for row in rest if values[row] != values[first]] or rest
        for row in rows:
            times[row] = options[row][row in later]
    return times


def near_clock_change(stamp: Stamp, zone: tzinfo | None) -> bool:
    if zone is None or _steady_offset(stamp.wall // DAY, zone) is not None:
        return False
    return _offset(stamp.wall - DAY // 8, zone, 0) != _offset(stamp.wall + DAY // 8, zone, 0)


@lru_cache(maxsize=8192)
def _steady_offset(day: int, zone: tzinfo) -> int | None:
    before, after = _offset((day - 1) * DAY, zone, 0), _offset((day + 2) * DAY, zone, 0)
    return before if before == after else None


def _offset(wall: int, zone: tzinfo, which: int) -> int:
    offset = (_EPOCH + timedelta(seconds=wall)).replace(tzinfo=zone, fold=which).utcoffset()
    return int(offset.total_seconds()) if offset else 0
