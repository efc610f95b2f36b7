"""Price files, known by their headings: a JEPX spot summary, or a plain `start,price` table."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta, tzinfo
from itertools import islice, pairwise
from pathlib import Path
from zoneinfo import ZoneInfo

from aggregator.costs.series import Interval, PriceSeries
from aggregator.costs.table import Row, read_table
from protocol.money import parse_number, to_millionths
from protocol.parsing import InputError
from service.files import decode, read_bytes

LARGEST_FILE = 64 * 2**20
HIGHEST_PRICE = 10**6
MOST_TITLE_ROWS = 30

_TOKYO = ZoneInfo("Asia/Tokyo")
_JEPX_DAY, _JEPX_CODE, _JEPX_PRICE = "受渡日", "時刻コード", "システムプライス"
_HALF_HOUR, _HOUR = 1800, 3600

# A row's line, its start, and its price if one is published.
Entry = tuple[int, int, int | None]


class MissingZoneError(InputError):
    """The file's times carry no offset, and no zone was given."""


def read_prices(path: Path, zone: tzinfo | None = None) -> PriceSeries:
    """Read prices per kWh. `zone` is for times that carry no offset of their own."""
    data = read_bytes(path, LARGEST_FILE)
    text = decode(data, lambda raw: "cp932" if _JEPX_DAY.encode("cp932") in raw else "cp1252")
    try:
        rows = read_table(text)
        for row in islice(rows, MOST_TITLE_ROWS):
            headings = [unicodedata.normalize("NFKC", cell).casefold() for cell in row.cells]
            if {_JEPX_DAY, _JEPX_CODE} <= set(headings):
                return PriceSeries(_intervals(_jepx(headings, rows), _HALF_HOUR), "JPY", _TOKYO)
            if {"start", "price"} <= set(headings):
                return _plain(headings, list(rows), zone)
        raise InputError("expected a JEPX spot summary, or a table headed `start,price`")
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def _jepx(headings: list[str], rows: Iterable[Row]) -> Iterator[Entry]:
    day, code = headings.index(_JEPX_DAY), headings.index(_JEPX_CODE)
    price = next((i for i, heading in enumerate(headings) if _JEPX_PRICE in heading), None)
    if price is None:
        raise InputError(f"this JEPX file has no column {_JEPX_PRICE} (system price)")
    for row in rows:
        if not re.fullmatch(r"0?[1-9]|[1-3]\d|4[0-8]", row.cell(code)):
            raise InputError(f"line {row.line}: the time code {row.cell(code)!r} is not 1 to 48")
        midnight = _time(row, day).replace(tzinfo=_TOKYO)
        start = midnight + timedelta(seconds=_HALF_HOUR * (int(row.cell(code)) - 1))
        yield row.line, int(start.timestamp()), _price(row, price)


def _plain(headings: list[str], rows: list[Row], zone: tzinfo | None) -> PriceSeries:
    start, price = headings.index("start"), headings.index("price")
    times = [_time(row, start) for row in rows]
    newest_first = len(times) > 1 and times[0].replace(tzinfo=None) > times[-1].replace(tzinfo=None)
    entries: list[Entry] = []
    seen: set[datetime] = set()
    for row, time in list(zip(rows, times, strict=True))[:: -1 if newest_first else 1]:
        if any(row.cells[len(headings) :]):
            raise InputError(
                f"line {row.line}: more cells than headings: is a comma a decimal mark?"
            )
        if time.tzinfo is None:
            if zone is None:
                raise MissingZoneError(f"line {row.line}: {row.cell(start)} has no time zone")
            # When the clocks go back, the second 02:00 is the later one.
            repeated = time in seen
            seen.add(time)
            time = time.replace(tzinfo=zone, fold=repeated)
        entries.append((row.line, int(time.timestamp()), _price(row, price)))
    return PriceSeries(_intervals(entries), zone=zone or (times[0].tzinfo if times else None))


def _time(row: Row, column: int) -> datetime:
    text = row.cell(column)
    if date := re.match(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)", text):
        year, month, day = date.groups()
    elif date := re.match(r"(\d\d?)\.(\d\d?)\.(\d{4})", text):
        day, month, year = date.groups()
    try:
        if date and 1971 <= int(year) <= 2199:
            clock = re.sub(r"^[ T]+(\d):", r"T0\1:", text[date.end() :].upper())
            return datetime.fromisoformat(f"{year}-{month:0>2}-{day:0>2}{clock}")
    except ValueError:
        pass
    raise InputError(f"line {row.line}: {text[:40]!r} is not a time such as 2024-05-31 18:00")


def _price(row: Row, column: int) -> int | None:
    text = row.cell(column).replace("\N{MINUS SIGN}", "-")
    if text in ("", "-"):
        return None
    try:
        number = parse_number(text.replace(",", "."))
    except ValueError as error:
        raise InputError(f"line {row.line}: price: {error}") from None
    if number.copy_abs() > HIGHEST_PRICE:
        raise InputError(f"line {row.line}: price: {text[:40]} is over {HIGHEST_PRICE:,} a kWh")
    return to_millionths(number)


def _intervals(entries: Iterable[Entry], length: int | None = None) -> list[Interval]:
    by_start: dict[int, tuple[int, int | None]] = {}
    for line, start, price in entries:
        first_line, known = by_start.get(start, (line, None))
        if None not in (known, price) and known != price:
            raise InputError(
                f"line {line}: its price differs from line {first_line}'s, for one time"
            )
        if known is None:
            by_start[start] = line, price
    starts = sorted(by_start)
    lengths = [length] * len(starts) if length else _lengths(starts)
    intervals = [
        Interval(start, start + seconds, price)
        for start, seconds in zip(starts, lengths, strict=True)
        if (price := by_start[start][1]) is not None
    ]
    if not intervals:
        raise InputError("it holds no prices")
    return intervals


def _lengths(starts: list[int]) -> list[int]:
    """Each row lasts until the next, unless that step is longer than those around it: a gap."""
    steps = [later - earlier for earlier, later in pairwise(starts)]
    lengths: list[int] = []
    for index, step in enumerate(steps):
        around = steps[max(0, index - 1) : index] + steps[index + 1 : index + 2]
        lengths.append(min(step, _HOUR) if step in around else min([step, _HOUR, *around]))
    return [*lengths, lengths[-1] if lengths else _HOUR][: len(starts)]
