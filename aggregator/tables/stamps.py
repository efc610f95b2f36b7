"""One date and time as text, in the many ways that people and programs write them."""

import re
from datetime import UTC, date, datetime
from functools import lru_cache
from typing import Literal, NamedTuple

from dateutil import parser

DateOrder = Literal["dmy", "mdy", "ymd"]

HOUR, DAY = 3600, 86_400
_EPOCH = date(1970, 1, 1)
_DEFAULTS = datetime.fromisoformat("2000-01-01"), datetime.fromisoformat("2004-03-02")
_ENGLISH = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTHS = {name: number for number, name in enumerate(_ENGLISH, 1)}
_MONTHS |= {"mär": 3, "mrz": 3, "mai": 5, "okt": 10, "dez": 12}
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "bst": 1, "west": 1, "cet": 1, "mez": 1}
_ZONE_HOURS |= {"cest": 2, "mesz": 2, "eet": 2, "eest": 3, "jst": 9}
_ZONE_HOURS |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8}
_ZONE_HOURS |= {"pdt": -7, "akst": -9, "akdt": -8, "hst": -10, "awst": 8, "aest": 10, "aedt": 11}
_ZONE_HOURS |= {"nzst": 12, "nzdt": 13}

PERIOD_NUMBER = re.compile(r"(\d{1,4})(?:\.0+)?")
_DATE = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    r"|[a-z]{3,9}\.? \d\d?,? \d{4}|\d\d?\.?[- ][a-zä]{3,9}\.?[- ](?:\d{4}|\d\d)|20\d{6})"
    r"(?!\d)[t, ]*(.*)"
)
_CLOCK = re.compile(
    r"(\d\d?)(?:[:.]?(\d\d))?(?:[:.]?(\d\d)(?:[.,]\d+)?)?\s*(am|pm|uhr)?\s*"
    r"\(?([a-z]{1,4})?(?:([-+])(\d\d?):?(\d\d)?)?\)?"
)
_ZONE_REMARK = re.compile(r"([-+]\d\d:?\d\d|z|gmt) ?(?:\([^()]*\)|\[[^][]*\])$")
_WORDY = re.compile(rf"(?=.*\b(?:{'|'.join(_ENGLISH)}))(?=.*\b\d{{4}}\b)(?=.*\d:\d\d)")
_RANGE = re.compile(r"\s+(?:-|\N{EN DASH}|to|bis)\s+|(?<=z)/")
_CLOCK_RANGE = re.compile(r"(\d\d?(?::?\d\d)?)[-\N{EN DASH}](\d\d?(?::?\d\d)?)")


class Stamp(NamedTuple):
    wall: int
    """The clock's reading, counted as if it were UTC."""
    offset: int | None


def split_range(text: str) -> tuple[str, str]:
    """The two sides of `A - B`, in lower case. The second is empty if there is no range."""
    text = text.lower().replace("\N{NO-BREAK SPACE}", " ").replace("\u202f", " ")
    text = text.removesuffix(" (cet/cest)")  # It does not say which, so it gives no offset.
    if text.endswith((")", "]")) and " - " not in text:
        text = _ZONE_REMARK.sub(r"\1", text)  # After an offset, the zone's name adds nothing.
    if clocks := _CLOCK_RANGE.fullmatch(text):
        return clocks[1], clocks[2]
    start, *end = _RANGE.split(text, maxsplit=1)
    return start, "".join(end)


def date_part(text: str) -> str | None:
    match = _DATE.fullmatch(text)
    return match and match[1]


def has_clock(text: str) -> bool:
    """Spreadsheets and databases show a bare date as that day's midnight, so that is none."""
    start = split_range(text)[0]
    if not (match := _DATE.fullmatch(start)):
        return parse_stamp(start, "dmy") is not None
    clock = parse_clock(match[2] or "0")
    return clock is None or clock.wall > 0


def is_stamp(text: str) -> bool:
    start = split_range(text[:120])[0]
    return bool(parse_stamp(start, "dmy") or parse_stamp(start, "mdy"))


def parse_stamp(text: str, order: DateOrder) -> Stamp | None:
    """`text` is in lower case. Unix time counts too, in seconds or milliseconds."""
    if len(text) in (10, 13) and text.isdecimal() and text[0] in "12":
        return Stamp(int(text[:10]), 0)
    if not (match := _DATE.fullmatch(text)) or not (clock := parse_clock(match[2] or "0")):
        return _parse_wordy(text) if len(text) < 80 and _WORDY.match(text) else None
    day = parse_date(match[1], order)
    return None if day is None else Stamp(day + clock.wall, clock.offset)


def _parse_wordy(text: str) -> Stamp | None:
    """Any other form with a month's name, such as `Sat Jun 14 20:00:00 CEST 2025`."""
    # dateutil reads GMT+2 as POSIX does, two hours west, and fills in what a date lacks.
    text = re.sub(r"(?:gmt|utc)(?=[-+]\d)", "", text).upper()
    try:
        one, other = (parser.parse(text, default=day, tzinfos=_offset_of) for day in _DEFAULTS)
        offset = one.utcoffset()
    except (ValueError, OverflowError):
        return None
    if one != other or not 1971 <= one.year < 2200:
        return None
    wall = int(one.replace(tzinfo=UTC).timestamp())
    return Stamp(wall, None if offset is None else int(offset.total_seconds()))


def _offset_of(name: str | None, offset: int | None) -> int | None:
    if offset is not None or name is None:
        return offset
    if name.lower() not in _ZONE_HOURS:
        raise ValueError(name)
    return HOUR * _ZONE_HOURS[name.lower()]


def month_number(name: str) -> int | None:
    """Of an English or German name in lower case."""
    return _MONTHS.get(name[:3])


@lru_cache(maxsize=8192)
def parse_date(text: str, order: DateOrder) -> int | None:
    """Midnight of that day."""
    parts = [text[:4], text[4:6], text[6:]] if text.isdecimal() else re.findall(r"\w+", text)
    if parts[0].isdecimal() and (len(parts[0]) == 4 or order == "ymd"):
        year, month, day = parts
    elif parts[0].isalpha() or (order == "mdy" and parts[1].isdecimal()):
        month, day, year = parts
    else:
        day, month, year = parts
    try:
        number = int(month) if month.isdecimal() else month_number(month) or 0
        found = date(int(year) + (2000 if len(year) == 2 else 0), number, int(day))
    except ValueError:
        return None
    return (found - _EPOCH).days * DAY if 1971 <= found.year < 2200 else None


@lru_cache(maxsize=8192)
def parse_clock(text: str) -> Stamp | None:
    """A time of day, up to 24:00."""
    if not (match := _CLOCK.fullmatch(text)):
        return None
    hour, minute, second = (int(part or 0) for part in match.groups()[:3])
    half, zone, sign, offset_hours, offset_minutes = match.groups()[3:]
    if half in ("am", "pm"):
        hour = hour % 12 + (12 if half == "pm" else 0) if hour <= 12 else 99
    seconds = 3600 * hour + 60 * minute + second
    if seconds > DAY or max(minute, second) > 59 or (zone and zone not in _ZONE_HOURS):
        return None
    if not sign:
        return Stamp(seconds, 3600 * _ZONE_HOURS[zone] if zone else None)
    size = 3600 * int(offset_hours) + 60 * int(offset_minutes or 0)
    return Stamp(seconds, size if sign == "+" else -size) if size <= 14 * 3600 else None


def show_wall(stamp: Stamp) -> str:
    return f"{datetime.fromtimestamp(stamp.wall, UTC):%Y-%m-%d %H:%M}"
