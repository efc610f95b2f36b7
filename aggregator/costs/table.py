"""A text table as a spreadsheet saves it: any separator, title rows, empty rows, loose spaces."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from protocol.parsing import InputError

_SEPARATORS = "\t;|,"
_SAMPLE_LINES = 50


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def read_table(text: str) -> Iterator[Row]:
    """The rows that hold anything."""
    reader = csv.reader(io.StringIO(text), delimiter=_separator(text), skipinitialspace=True)
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if any(cells) and not cells[0].startswith("#"):
                yield Row(reader.line_num, cells)
    except csv.Error as error:
        raise InputError(f"line {reader.line_num}: not a table: {error}") from None


def _separator(text: str) -> str:
    """The one found in most lines. The comma comes last, since it is also a decimal mark."""
    lines = re.sub(r'"[^"\n]*"', "", text[:100_000]).split("\n")[:_SAMPLE_LINES]
    found = Counter(mark for line in lines for mark in _SEPARATORS if mark in line)
    most = max(found.values(), default=0)
    return next(mark for mark in _SEPARATORS if 2 * found[mark] >= most)
