"""Why rows gave no date, in words that say what to mend."""

import re
from collections.abc import Sequence

from aggregator.tables.grid import MAX_TITLE_ROWS, Row
from aggregator.tables.numbers import is_number
from aggregator.tables.stamps import is_stamp
from protocol.parsing import InputError

_EXPECTED = "such as 2024-05-31 18:00"
_LIKE_A_DATE = re.compile(r"\d[-/.]\w+[-/.]\d|\d{4}-\w|[^\W\d]{3}.*\b\d{4}\b|\d.* \d\d?:\d\d")


def why_no_dates(rows: Sequence[Row]) -> str:
    cells = [(row.line, cell) for row in rows[: 10 * MAX_TITLE_ROWS] for cell in row.cells]
    if not rows:
        return "it is empty"
    if cells[0][1].startswith("%PDF") or any(re.search("[\0-\b]", cell) for _, cell in cells):
        return "it is not a table: save it as CSV, xlsx or JSON"
    if len(rows) == 1:
        return "it has only one line: expected headings, and rows under them"
    if all(len(row.cells) == 1 for row in rows):
        return "it has only one column: separate them with commas, semicolons or tabs"
    if line := next((line for line, cell in cells if is_stamp(cell)), None):
        return f"line {line} has a date, but no table starts in the first {MAX_TITLE_ROWS} rows"
    for line, cell in cells[len(cells) // 2 :]:
        if _LIKE_A_DATE.search(cell[:80]):
            return f"line {line}: {cell[:40]!r} is not a date that is understood, {_EXPECTED}"
    if any(re.match(r"\d\d?:\d\d", cell) for _, cell in cells):
        return f"it has times of day but no dates: write them in full, {_EXPECTED}"
    return f"no column holds dates: add one, with times {_EXPECTED}"


def check_left_out(left_out: Sequence[Row], time_column: int, kept: int) -> None:
    """Titles and footers are few. Many rows of numbers are data whose dates were not understood."""
    lost = [
        row
        for row in left_out
        if re.search(r"^$|\d.*\d", row.cell(time_column)[:80]) and any(map(is_number, row.cells))
    ]
    if len(lost) > min(12, max(3, kept // 4)):
        raise InputError(
            f"{len(lost):,} rows would be left out: on line {lost[0].line},"
            f" {lost[0].cell(time_column)[:40]!r} is not a time {_EXPECTED}"
        )
