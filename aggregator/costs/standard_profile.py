"""BDEW's standard load profiles: a row for each quarter hour, and three kinds of day a month."""

import calendar
from collections.abc import Callable
from datetime import datetime

from aggregator.tables.grid import MAX_TITLE_ROWS, Grid, Row
from aggregator.tables.stamps import month_number, parse_clock, split_range
from aggregator.tables.table import DecimalMark, Table
from protocol.parsing import InputError

_KINDS = ("SA", "FT", "WT")
"""Saturday, Sunday or holiday, and working day."""


def find_standard_profile(
    grid: Grid, decimal: DecimalMark | None
) -> Callable[[datetime], float] | None:
    """The figure for a local time, if the grid has this layout."""
    for index, row in enumerate(grid.rows[:MAX_TITLE_ROWS]):
        kinds = [cell.upper() for cell in row.cells]
        if set(_KINDS) <= set(kinds):
            rows = _in_clock_order(grid.rows[index + 1 : index + 97])
            months = grid.rows[index - 1] if index else Row(0, [])
            return _read(Table(kinds, rows, separator=grid.separator), months, decimal)
    return None


def _in_clock_order(rows: list[Row]) -> list[Row]:
    def start(row: Row) -> int | None:
        clocks = (parse_clock(split_range(cell)[0]) for cell in row.cells if ":" in cell)
        return next((clock.wall for clock in clocks if clock), None)

    starts = {start(row): row for row in rows}
    quarters = range(0, 96 * 900, 900)
    return [starts[each] for each in quarters] if starts.keys() == set(quarters) else rows


def _read(table: Table, months: Row, decimal: DecimalMark | None) -> Callable[[datetime], float]:
    figures = {}
    for kind in _KINDS:
        columns = [column for column, heading in enumerate(table.headings) if heading == kind]
        named = [month_number(months.cell(column).lower()) for column in columns]
        if len(columns) != 12 or len(table.rows) < 96:
            raise InputError("a standard profile needs 96 rows, with SA, FT and WT for 12 months")
        order = named if set(named) == set(range(1, 13)) else range(1, 13)
        for month, column in zip(order, columns, strict=True):
            numbers = table.numbers(column, decimal)
            if None in numbers:
                line = table.rows[numbers.index(None)].line
                raise InputError(f"line {line}: {kind} of month {month} has no figure")
            figures[kind, month] = [float(number or 0) for number in numbers]

    def figure(local: datetime) -> float:
        kind = {calendar.SATURDAY: "SA", calendar.SUNDAY: "FT"}.get(local.weekday(), "WT")
        return figures[kind, local.month][4 * local.hour + local.minute // 15]

    return figure
