"""Rows that give a date and the number of an hour, half hour or quarter hour in that day."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import tzinfo

from aggregator.tables.stamps import DAY, HOUR, PERIOD_NUMBER, Stamp, show_wall
from aggregator.tables.table import Table, words
from aggregator.tables.times import moments
from protocol.parsing import InputError

HOUR_WORDS = {"hour", "hours", "hr", "he", "stunde", "time", "timme", "heure", "hora", "uur"}
END_WORDS = {"end", "ending", "ends", "to", "until", "till", "bis", "ende", "slut", "til", "fin"}
START_WORDS = {"start", "starting", "beginning", "from", "von"}

_LENGTH_WORDS = {"half": 1800, "hh": 1800, "時刻コード": 1800, "コマ": 1800}
_LENGTH_WORDS |= {"quarter": 900, "qh": 900, "viertelstunde": 900}
_LENGTHS = (HOUR, 1800, 900)

PERIOD_WORDS = {"period", "periode", "periodo", "sp", "slot", "interval", *_LENGTH_WORDS}


def numbered_periods(
    table: Table,
    column: int,
    days: Sequence[Stamp],
    zone: tzinfo | None,
    values: Sequence[object],
) -> tuple[list[Stamp], int]:
    """When each row starts, and the seconds that each lasts. `days` are the rows' midnights."""
    numbers = [_number(row.line, table.headings[column], row.cell(column)) for row in table.rows]
    # Under "Hour", 1 to 10 could be the clock's hours, or count the day's.
    named = words(table.headings[column])
    hourly = bool(named & HOUR_WORDS) and not named & _LENGTH_WORDS.keys() and max(numbers) <= 25
    ending = hourly and bool(named & {*END_WORDS, "he"})
    if ending:
        numbers = [number or 24 for number in numbers]
    starting = hourly and bool(named & START_WORDS) and max(numbers) < 24
    first = 0 if starting else min(1, *numbers)
    places = [number - first for number in numbers]
    listed: defaultdict[Stamp, int] = defaultdict(int)
    filled: defaultdict[Stamp, set[int]] = defaultdict(set)
    for day, place, value in zip(days, places, values, strict=True):
        listed[day] = max(listed[day], place + 1)
        if value is not None:
            filled[day].add(place)
    spans = {day: _span(day, zone) for day in listed}
    if hourly and (first == 0 or ending or max(numbers) >= 24):
        length = HOUR
    else:
        length = _length(table, column, listed, spans)
    by_clock = {
        day: _follows_the_clock(day, len(spans[day]), filled[day], length, first, zone)
        for day in spans
    }
    stamps = []
    for row, day, place, value in zip(table.rows, days, places, values, strict=True):
        count = (DAY if by_clock[day] else len(spans[day])) // length
        if place >= count and value is not None:
            last = first + count - 1
            raise InputError(
                f"line {row.line}: {show_wall(day)[:10]} has periods {first} to {last},"
                f" and no {place + first}: is --timezone right?"
            )
        if by_clock[day]:
            stamps.append(Stamp(day.wall + length * place, day.offset))
        else:
            stamps.append(Stamp(spans[day].start + length * place, 0))
    return stamps, length


def _number(line: int, heading: str, text: str) -> int:
    if not (match := PERIOD_NUMBER.fullmatch(text)):
        raise InputError(f"line {line}: {heading} {text[:20]!r} is not a number such as 1 or 48")
    return int(match[1])


def _span(day: Stamp, zone: tzinfo | None) -> range:
    def midnight(wall: int) -> int:
        # A few zones skip midnight itself.
        return next(m for w in (0, HOUR, DAY) for m in moments(Stamp(wall + w, day.offset), zone))

    return range(midnight(day.wall), midnight(day.wall + DAY))


def _length(table: Table, column: int, counts: dict[Stamp, int], spans: dict[Stamp, range]) -> int:
    """From the heading, or else from the days that are numbered to their end."""
    heading = table.headings[column]
    if named := [length for word, length in _LENGTH_WORDS.items() if word in words(heading)]:
        return named[0]
    whole_days = {
        length: day
        for day in sorted(counts, key=lambda each: each.wall, reverse=True)
        for length in _LENGTHS
        if counts[day] * length in (DAY, len(spans[day]), DAY + HOUR)
    }
    if not whole_days:
        raise InputError(
            f"column {heading!r} reaches 24, 48 or 96 on no day, so the length of a period is"
            " unknown: write the times as 18:00, or head it 'Start hour', 'Hour ending',"
            " 'Half hour' or 'Quarter hour'"
        )
    length = min(whole_days)
    for day in whole_days.values():
        # Only the last day may have been cut short.
        if day != whole_days[length] and day.wall < max(each.wall for each in counts):
            raise InputError(
                f"{show_wall(day)[:10]} has {counts[day]} periods, and other days have"
                f" {DAY // length}: write the times as 18:00, or split the file"
            )
    table.notes.append(f"{heading!r} is read as {length // 60}-minute periods from midnight.")
    return length


def _follows_the_clock(
    day: Stamp, seconds: int, places: set[int], length: int, first: int, zone: tzinfo | None
) -> bool:
    """When the clocks change, most number the day's periods through. Some keep the clock's."""
    reach = length * (max(places, default=0) + 1)
    if seconds > DAY:
        return reach == DAY or (first == 0 and reach < DAY)
    if seconds < DAY and reach <= seconds:
        shown = (moments(Stamp(day.wall + length * place, None), zone) for place in places)
        return first == 0 and all(shown)
    return True
