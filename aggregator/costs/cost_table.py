"""An explicit c(t, m): a row for each time of day, and a column for the cost of each unit."""

import math
import re
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable
from datetime import datetime, tzinfo
from itertools import islice
from pathlib import Path

import structlog

from aggregator.costs.series import DAY
from aggregator.mechanism import CostCurve
from aggregator.tables.grid import LARGEST_FILE, MAX_TITLE_ROWS, Row, read_grids
from aggregator.tables.numbers import DoubtfulMarkError, is_number, read_numbers
from aggregator.tables.stamps import parse_clock, split_range
from aggregator.tables.table import Table, footer_note
from aggregator.tables.workbook import cell_without_result
from protocol.money import Amount
from protocol.parsing import InputError
from protocol.terms import Terms
from service.files import read_bytes

log = structlog.get_logger()

_FORMULA_ERROR = re.compile(r"#[A-Z/0]+[!?]?")


class CostTable:
    """A `CostSource`. A row holds from its local time until the next's. Its last cost repeats."""

    def __init__(
        self,
        rows: dict[int, tuple[int, ...]],
        terms: Terms,
        zone: tzinfo,
        limit: Callable[[int], int | None],
    ) -> None:
        self._rows, self._minutes = rows, sorted(rows)
        self._terms, self._zone, self._limit = terms, zone, limit

    def __call__(self, slot: int) -> CostCurve:
        return CostCurve(self._row_at(self._terms.start_of(slot)), limit=self._limit(slot))

    def price_changes(self, now: int) -> list[int]:
        """Within a day of `now`."""
        first = now // 60 * 60
        minutes = range(first, first + DAY, 60)
        return [each for each in minutes if self._row_at(each) != self._row_at(each - 60)]

    def _row_at(self, moment: int) -> tuple[int, ...]:
        local = datetime.fromtimestamp(moment, self._zone)
        index = bisect_right(self._minutes, 60 * local.hour + local.minute) - 1
        return self._rows[self._minutes[index]]


def read_cost_table(
    path: Path, terms: Terms, zone: tzinfo, limit: Callable[[int], int | None]
) -> CostTable:
    data = read_bytes(path, LARGEST_FILE)
    try:
        table, time_column = _find_table(data)
        rows = _costs_by_minute(table, time_column)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    for note in table.notes:
        log.warning("cost table", file=str(path), note=note)
    return CostTable(rows, terms, zone, limit)


def _find_table(data: bytes) -> tuple[Table, int]:
    """The first sheet with times of day, and the column that holds them."""
    for grid in read_grids(data):
        timed = Counter(
            column
            for row in grid.rows[:MAX_TITLE_ROWS]
            for column, cell in enumerate(row.cells)
            if _minute(cell) is not None
        )
        if not timed:
            continue
        # Such a cell would be read as a blank, and the cost before it would repeat.
        if grid.sheet and (cell := cell_without_result(data, grid.sheet)):
            raise InputError(f"{grid.sheet}!{cell} holds an error, or a formula with no result")
        times = timed.most_common(1)[0][0]
        # A row that only looks like data counts, so that its fault is reported.
        found = [n for n, row in enumerate(grid.rows) if _looks_like_data(row, times)]
        body = grid.rows[found[0] : found[-1] + 1]
        width = max(len(row.cells) for row in body)
        header = max(grid.rows[: found[0]], key=lambda row: len(_unit_numbers(row)), default=None)
        headings = [header.cell(column) if header else "" for column in range(width)]
        footers = [footer_note(row.line) for row in grid.rows[found[-1] + 1 :][:5]]
        return Table(headings, body, separator=grid.separator, notes=footers), times
    raise InputError("expected rows such as 13:00,0.1,8.2,57.9")


def _looks_like_data(row: Row, times: int) -> bool:
    text = row.cell(times)
    has_costs = any(is_number(cell) for cell in row.cells[times + 1 :])
    return _minute(text) is not None or (
        has_costs and bool(re.search(r"(?i)\d|midnight|noon", text))
    )


def _minute(text: str) -> int | None:
    """Of `13:00`, `1:00 PM` or `13:00-14:00`."""
    clock = parse_clock(split_range(text)[0]) if ":" in text else None
    return clock.wall // 60 if clock and clock.offset is None else None


def _unit_numbers(header: Row) -> dict[int, int]:
    """The unit that each column is for, from headings such as `2`, `unit 2` or `2nd car`."""
    matches = enumerate(re.fullmatch(r"\D*(\d{1,3})\D*", cell) for cell in header.cells)
    return {column: int(match[1]) for column, match in matches if match}


def _cost_columns(table: Table, times: int) -> list[int]:
    """In the order of their units. Columns without a number, such as remarks, are passed over."""
    units = _unit_numbers(Row(0, table.headings))
    numbered = units.keys() - {times}
    columns = []
    for column in range(len(table.headings)):
        if column == times or not (cells := table.sample(column)):
            continue
        headed = column in numbered and len(numbered) > 1
        if headed or table.is_numeric(column) or any(map(_FORMULA_ERROR.fullmatch, cells)):
            columns.append(column)
        elif _minute(cells[0]) is None:
            table.notes.append(f"Column {column + 1} holds no numbers, and was passed over.")
    if len(units.keys() & columns) > 1:
        columns.sort(key=lambda column: units.get(column, math.inf))
        for unit, column in enumerate(columns, min(1, *units.values())):
            if units.get(column) != unit:
                raise InputError(
                    f"column {column + 1} is headed {table.headings[column][:40]!r}:"
                    f" expected the costs of unit {unit}"
                )
    elif columns and columns[0] < times:
        raise InputError(
            f"column {columns[0] + 1} has numbers before the time: put the time first,"
            " or head the costs 1, 2, 3"
        )
    return columns


def _costs_by_minute(table: Table, times: int) -> dict[int, tuple[int, ...]]:
    columns = _cost_columns(table, times)
    # All at once, so that the whole table has one decimal mark.
    texts = [row.cell(column) for row in table.rows for column in columns]
    lines = [row.line for row in table.rows for _ in columns]
    try:
        numbers = iter(read_numbers(texts, lines, table.separator))
    except DoubtfulMarkError as error:
        raise InputError(f"{error.question} Write some cost with two decimals") from None
    costs: dict[int, tuple[int, ...]] = {}
    for row in table.rows:
        time, listed = row.cell(times), list(islice(numbers, len(columns)))
        while listed and not row.cell(columns[len(listed) - 1]):
            listed.pop()
        if (minute := _minute(time)) is None or minute == 24 * 60:
            raise InputError(f"line {row.line}: {time[:40]!r} is not a start from 00:00 to 23:59")
        if minute in costs:
            raise InputError(f"line {row.line}: {time} comes twice")
        if None in listed or not listed:
            unit = [*listed, None].index(None) + 1
            raise InputError(f"line {row.line}: unit {unit} has no cost")
        try:
            costs[minute] = tuple(int(Amount.parse(f"{number:.6f}")) for number in listed)
        except ValueError as error:
            raise InputError(f"line {row.line}: {error}") from None
    return costs
