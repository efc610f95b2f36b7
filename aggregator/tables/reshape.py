"""Other layouts become the usual one, in which a row has one date and one time."""

import re
from collections.abc import Sequence

from aggregator.tables.grid import MAX_ROWS, MAX_TITLE_ROWS, Row
from aggregator.tables.stamps import has_clock, is_stamp, parse_clock, split_range
from protocol.parsing import InputError

_DATE_PARTS = ("year|yyyy|jahr|año|år", "month|mm|monat|mes|måned", "day|dd|tag|d[ií]a|dag")
_NUMBERED = re.compile(r"(?i)([^\W\d]*(?: ending)?)[ _]?(\d{1,3})(?:q([1-4]))?")
_FEWEST_HOURS = 23


def reshape(rows: list[Row], notes: list[str]) -> list[Row]:
    _join_date_columns(rows)
    for index, row in enumerate(rows[:MAX_TITLE_ROWS]):
        if across := _times_across(row):
            return _times_down(rows[:index], row, rows[index + 1 :], *across, notes) or rows
    return rows


def _join_date_columns(rows: Sequence[Row]) -> None:
    """Columns headed year, month and day, or else a row's first three cells in that order."""
    top, columns = rows[:MAX_TITLE_ROWS], [0, 1, 2]
    if 2 * sum(any(map(is_stamp, row.cells)) for row in top) >= len(top):
        return
    for row in top:
        named = [
            column
            for part in _DATE_PARTS
            for column, cell in enumerate(row.cells)
            if re.fullmatch(part, cell.lower())
        ]
        if len(named) == 3:
            columns = named
            break
    for row in rows:
        if re.fullmatch(r"20\d\d-\d\d?-\d\d?", date := "-".join(map(row.cell, columns))):
            for column, text in zip(columns, (date, "", ""), strict=True):
                row.cells[column] = text


def _times_across(row: Row) -> tuple[str, dict[int, str]] | None:
    """If a day's periods head this row's columns: what to call them, and each column's period."""
    if len(row.cells) < _FEWEST_HOURS:
        return None
    clocks = {
        column: cell
        for column, cell in enumerate(row.cells)
        if re.match(r"\d\d?[-:]\d", cell) and parse_clock(split_range(cell)[0])
    }
    if len(set(clocks.values())) >= _FEWEST_HOURS:
        if re.fullmatch("0?0:00(:00)?", clocks[last := max(clocks)]):
            clocks[last] = "24:00"
        return "Time", clocks
    found = {c: match for c, cell in enumerate(row.cells) if (match := _NUMBERED.fullmatch(cell))}
    numbers = [4 * int(m[2]) - 4 + int(m[3]) if m[3] else int(m[2]) for m in found.values()]
    if len(numbers) < _FEWEST_HOURS or min(numbers) > 1:
        return None
    if sorted(numbers) != list(range(min(numbers), min(numbers) + len(numbers))):
        return None
    periods = {column: str(number) for number, column in sorted(zip(numbers, found, strict=True))}
    return "Period" if len(numbers) > 25 else "Hour", periods


def _times_down(
    titles: list[Row],
    header: Row,
    body: list[Row],
    name: str,
    times: dict[int, str],
    notes: list[str],
) -> list[Row]:
    """Each row of `body` is a day, or else a series on the day that the title gives."""
    if len(body) * len(times) > MAX_ROWS:
        raise InputError(f"too large: more than {MAX_ROWS:,} values")
    for row in (row for row in body if any(row.cells[len(header.cells) :])):
        raise InputError(f"line {row.line} has more cells than headings: unquoted commas?")
    others = [column for column in range(len(header.cells)) if column not in times]
    stamps = [cell for row in body[:5] for column in others if is_stamp(cell := row.cell(column))]
    if not body or (stamps and all(map(has_clock, stamps))):
        return []  # Rows with their own times: the numbers head something else.
    if stamps:
        rows = [Row(header.line, [*map(header.cell, others), name, "value"])]
        for row in body:
            kept = [*map(row.cell, others)]
            if not any(map(is_stamp, kept)) and not re.match(r"\d", kept[0]):
                notes.append(f"Line {row.line} has no date, and was left out.")
                continue
            # The 25th hour's column is empty on most days.
            spare = [c for c in list(times)[len(times) // 24 * 24 :] if not row.cell(c)]
            rows += [Row(row.line, [*kept, times[c], row.cell(c)]) for c in times if c not in spare]
        return titles + rows
    days = {cell for row in [*titles, header] for cell in row.cells if is_stamp(cell)}
    if len(days) != 1:
        raise InputError(f"line {header.line} lists a day's times, but no one date stands above it")
    notes.append(f"The date, {(day := days.pop())}, is taken from the title.")
    labels = [" ".join(map(row.cell, others)).strip() for row in body]
    title = " ".join(cell for row in titles for cell in row.cells if cell != day)
    return [
        Row(header.line, [title]),
        Row(header.line, ["Date", name, *labels]),
        *(Row(header.line, [day, times[c], *(row.cell(c) for row in body)]) for c in times),
    ]
