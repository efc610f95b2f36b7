"""From bytes to rows of text: CSV with any separator and encoding, or an Excel workbook."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from aggregator.tables.workbook import read_sheets
from protocol.parsing import InputError
from service.files import decode

LARGEST_FILE = 64 * 2**20
MAX_ROWS = 1_000_000
MAX_COLUMNS = 500
MAX_TITLE_ROWS = 100

_SEPARATORS = "\t;|,"
_VALUE = re.compile(r" *[-+]?\d[^\t;|]*")


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Grid(NamedTuple):
    rows: list[Row]
    """Those that hold anything."""
    separator: str = ""
    sheet: str = ""


def to_text(data: bytes) -> str:
    # JEPX's heading "delivery day" gives its code page away. Other publishers use Windows-1252.
    return decode(data, lambda raw: "cp932" if "受渡日".encode("cp932") in raw[:9999] else "cp1252")


def read_grids(data: bytes) -> Iterator[Grid]:
    """One for a text file, and one for each sheet of a workbook."""
    if data.startswith(b"PK\x03\x04"):
        for name, rows in read_sheets(data):
            yield Grid(_tidy(enumerate(rows, 1)), sheet=name)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls workbook: save it as .xlsx or CSV")
    else:
        yield _csv(to_text(data))


def _csv(text: str) -> Grid:
    if text.count("\n") > 2 * MAX_ROWS:
        raise InputError(f"too large: more than {MAX_ROWS:,} rows")
    separator = _separator(text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        return Grid(_tidy((reader.line_num, cells) for cells in reader), separator)
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: not a table: {error}") from None


def _separator(text: str) -> str:
    """The one that lines up the most values. On a tie the comma loses: it is a decimal mark too."""
    lines = re.sub(r'"([^"\n]?)[^"\n]*"', r"\1", text[:100_000]).splitlines()[:200]

    def lined_up(mark: str) -> int:
        by_width: Counter[int] = Counter()
        for cells in (line.split(mark) for line in lines if mark in line):
            by_width[len(cells)] += 1 + 10 * sum(bool(_VALUE.fullmatch(cell)) for cell in cells)
        return max(by_width.values(), default=0)

    return max(_SEPARATORS, key=lined_up)


def _tidy(lines: Iterable[tuple[int, list[str]]]) -> list[Row]:
    rows: list[Row] = []
    for line, raw in lines:
        if len(raw) > MAX_COLUMNS or len(rows) == MAX_ROWS:
            raise InputError(f"too large: more than {MAX_ROWS:,} rows or {MAX_COLUMNS} columns")
        cells = [cell.strip() for cell in raw]
        if any(cells):
            rows.append(Row(line, cells))
    return rows
