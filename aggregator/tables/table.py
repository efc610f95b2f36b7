"""A grid's data rows and their headings, found among titles, unit rows and footers."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import Literal

from aggregator.tables.date_cells import fill_dates_down, spell_out_serial_dates
from aggregator.tables.grid import MAX_TITLE_ROWS, Grid, Row, read_grids, to_text
from aggregator.tables.json_records import json_grid
from aggregator.tables.numbers import is_number, read_numbers, split_unit
from aggregator.tables.reshape import reshape
from aggregator.tables.stamps import is_stamp
from aggregator.tables.undated import check_left_out, why_no_dates
from protocol.parsing import InputError

DecimalMark = Literal["point", "comma"]


def fold(text: str) -> str:
    """For comparing names: one case, one width, single spaces."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def words(heading: str) -> set[str]:
    """Of `validFrom`, `valid_from` and `Valid from` alike."""
    return set(re.findall(r"[^\W_]+", fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading))))


def listing(choices: Iterable[str]) -> str:
    quoted = [repr(choice[:80]) for choice in choices]
    return ", ".join(quoted[:40]) + (", ..." if len(quoted) > 40 else "")


def footer_note(line: int) -> str:
    return f"Line {line} was taken for a footer, and left out."


@dataclass
class Table:
    headings: list[str]
    rows: list[Row]
    title: str = ""
    separator: str = ""
    notes: list[str] = field(default_factory=list)
    """What was assumed or passed over. Whoever reads the table must show these."""
    dates_filled: bool = False

    def texts(self, column: int) -> list[str]:
        return [row.cell(column) for row in self.rows]

    def sample(self, column: int) -> list[str]:
        """Some of the column's filled cells, from all over it."""
        # A stride can land on the same time every day, so the first rows count too.
        rows = self.rows[:20] + self.rows[20 :: len(self.rows) // 50 + 1]
        if all(cells := [row.cell(column) for row in rows]):
            return cells
        filled = [cell for row in self.rows if (cell := row.cell(column))]
        return filled[:20] + filled[20 :: len(filled) // 50 + 1]

    def numbers(self, column: int, decimal: DecimalMark | None = None) -> list[Decimal | None]:
        mark = decimal and {"point": ".", "comma": ","}[decimal]
        lines = [row.line for row in self.rows]
        try:
            return read_numbers(self.texts(column), lines, self.separator, mark)
        except InputError as error:
            raise InputError(f"column {self.headings[column]!r}: {error}") from None

    def take_units(self, column: int) -> list[str]:
        """Leave bare numbers in the column, and return the unit that each cell had, if any."""
        units = []
        for row in self.rows:
            number, unit = split_unit(row.cell(column))
            if unit:
                row.cells[column] = number
            units.append(unit)
        return units

    def is_numeric(self, column: int) -> bool:
        return any(map(_is_amount, self.sample(column)))

    def matching(self, name: str, among: Sequence[int]) -> list[int]:
        """The columns with this heading, or failing that, those whose heading holds it."""
        exact = [column for column in among if fold(self.headings[column]) == fold(name)]
        return exact or [column for column in among if fold(name) in fold(self.headings[column])]

    def choose(self, name: str | None, among: Sequence[int], flag: str) -> int:
        """The column that `name` means. With no name, there must be only one."""
        found = self.matching(name, among) if name else among
        if len(found) == 1:
            return found[0]
        if not among:
            raise InputError(f"no column for {flag} among {listing(self.headings)}")
        choices = listing(self.headings[column] for column in found or among)
        problem = f"no column is called {name!r}" if name and not found else "several columns fit"
        raise InputError(f"{problem}: choose with {flag} from {choices}")


def read_table(data: bytes) -> Table:
    """From CSV, from the records in JSON, or from a workbook's first sheet that holds dates."""
    if re.match(r"\{|\[\s*[\[{\]]", to_text(data[:2000]).lstrip()):
        grid, notes = json_grid(data)
        headings, *rows = reshape(grid.rows, notes)
        return Table(headings.cells, rows, notes=notes)
    longest: list[Row] = []
    for grid in read_grids(data):
        if table := find_table(grid):
            return table
        longest = max(longest, grid.rows, key=len)
    raise InputError(why_no_dates(longest))


def find_table(grid: Grid) -> Table | None:
    spell_out_serial_dates(grid.rows)
    notes = [f"Read the sheet {grid.sheet!r}."] if grid.sheet else []
    rows = reshape(grid.rows, notes)
    if filled := fill_dates_down(rows):
        notes.append("A row without a date takes the date above it.")
    if (found := _first_data_row(rows)) is None:
        return None
    first, time_column = found
    above, body, footers = rows[:first], rows[first:], []
    while not re.match(r"\d+([-/.:]\d|$)", body[-1].cell(time_column)) and len(body) > 1:
        if is_stamp(body[-1].cell(time_column)):
            break
        footers.append(body.pop())
    check_left_out([*above[:-1], *footers[::-1]], time_column, len(body))
    notes += [footer_note(row.line) for row in footers[::-1][:5]]

    header = _header(above, body[0], time_column)
    names = {tuple(row.cells) for row in above}
    body = [row for row in body if row.cells[0][:1] != "#" and tuple(row.cells) not in names]
    width = max((len(row.cells) for row in header or body), default=0)
    for row in body:
        if any(row.cells[width:]):
            raise InputError(f"line {row.line} has more cells than headings: unquoted commas?")
    headings = [
        " ".join(filter(None, (row.cell(column) for row in header))) or f"column {column + 1}"
        for column in range(width)
    ]
    title = " ".join(cell for row in above[: len(above) - len(header)] for cell in row.cells)
    return Table(headings, body, title, grid.separator, notes, filled)


def _is_amount(text: str) -> bool:
    return is_number(split_unit(text)[0])


def _first_data_row(rows: Sequence[Row]) -> tuple[int, int] | None:
    """A title may hold a date too, but then the rows below it do not."""
    lone = None
    for index, row in enumerate(rows[:MAX_TITLE_ROWS]):
        for column in (c for c, cell in enumerate(row.cells) if is_stamp(cell)):
            below = [is_stamp(each.cell(column)) for each in rows[index + 1 : index + 6]]
            label = row.cells[0].endswith(":")
            if below and below[0] and 2 * sum(below) >= len(below) and not label:
                return lone or (index, column)
            # A data row followed by a damaged one, or the only row.
            if lone is None and not label and any(map(_is_amount, row.cells[column + 1 :])):
                lone = index, column
    return lone


def _header(above: Sequence[Row], first: Row, time_column: int) -> Sequence[Row]:
    """The heading row, and a row of units or names under it if there is one."""
    if not above or _is_title(above[-1], first):
        return []
    unit = re.compile(r"[\[(].*[\])]|.{0,6}/ ?[km]wh|[km]wh?|utc|cet|", re.IGNORECASE)
    if len(above) > 1 and sum(map(bool, above[-2].cells)) > 1:
        cells = above[-1].cells
        if all(map(unit.fullmatch, cells)):
            return above[-2:]
        if above[-2].cell(time_column) and not above[-1].cell(time_column):
            return [_unmerged(*above[-2:]), above[-1]]
    return above[-1:]


def _unmerged(groups: Row, names: Row) -> Row:
    """A heading merged over several names, as `Price (EUR)` over areas, holds for each."""
    cells = [groups.cell(column) for column in range(max(len(groups.cells), len(names.cells)))]
    for column in range(1, len(cells)):
        if not cells[column] and names.cell(column) and names.cell(column - 1):
            cells[column] = cells[column - 1]
    return Row(groups.line, cells)


def _is_title(row: Row, first: Row) -> bool:
    """It has one cell, or it stops short of some text and of every number in the first data row."""
    reach = max(column for column, cell in enumerate(row.cells) if cell) + 1
    beyond = {_is_amount(cell) for cell in first.cells[reach:] if cell}
    return reach == 1 or (len(beyond) == 2 and not any(map(_is_amount, first.cells[:reach])))
