"""A log of charging sessions: any table with a plug-in, a plug-out or duration, and kWh."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path

from aggregator.tables.grid import LARGEST_FILE
from aggregator.tables.stamps import DateOrder
from aggregator.tables.table import DecimalMark, Table, listing, read_table, words
from protocol.parsing import InputError
from service.files import read_bytes
from simulation.replay.log_columns import LogColumns, find_log_columns
from simulation.replay.log_times import amounts, spans

MAX_KWH = 250
MAX_SESSIONS = 100_000

_NO_ENERGY = f"Its energy is missing, zero or over {MAX_KWH} kWh"
_REPEATED = "It repeats an earlier row"
_TOLERATED = {_NO_ENERGY: 1 / 2, _REPEATED: 1}
"""The share of rows that may be left out for a reason. For any other it is a quarter."""
_WH = {"wh": 1, "kwh": 1000}


@dataclass(frozen=True)
class LogOptions:
    zone: tzinfo
    """For times that name no zone."""
    plug_in: str | None = None
    plug_out: str | None = None
    energy: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None


@dataclass(frozen=True)
class LoggedSession:
    line: int
    driver: str
    """Empty where the log names none."""
    plugged_at: int
    left_at: int
    wh: int


@dataclass
class SessionLog:
    sessions: list[LoggedSession] = field(default_factory=list)
    left_out: defaultdict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    """The lines, by reason."""
    notes: list[str] = field(default_factory=list)
    headings: dict[str, str] = field(default_factory=dict)
    """Of the columns that were read, by what they were taken for."""

    @property
    def omissions(self) -> list[str]:
        return [
            f"Left out {len(lines)} rows, from line {lines[0]}. {why}."
            if len(lines) > 1
            else f"Left out line {lines[0]}. {why}."
            for why, lines in self.left_out.items()
        ]


def read_log(path: Path, options: LogOptions) -> SessionLog:
    data = read_bytes(path, LARGEST_FILE)
    try:
        return _sessions(read_table(data), options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _sessions(table: Table, options: LogOptions) -> SessionLog:
    if len(table.rows) > MAX_SESSIONS:
        raise InputError(f"too large: more than {MAX_SESSIONS:,} sessions")
    columns = find_log_columns(table, options.plug_in, options.plug_out, options.energy)
    log, seen = SessionLog(notes=table.notes, headings=_headings(table, columns)), set()
    whole_rows = [tuple(row.cells) for row in table.rows]
    times = spans(table, columns, options.zone, options.date_order, options.decimal)
    energies = _watt_hours(table, columns.energy, options.decimal)
    for row, cells, (start, end), wh in zip(table.rows, whole_rows, times, energies, strict=True):
        if start is None or end is None:
            side = "in" if start is None else "out"
            log.left_out[f"No readable plug-{side} time"].append(row.line)
        elif end <= start:
            log.left_out["It does not end after it starts"].append(row.line)
        elif not 0 < wh <= 1000 * MAX_KWH:
            log.left_out[_NO_ENERGY].append(row.line)
        elif cells in seen:
            log.left_out[_REPEATED].append(row.line)
        else:
            seen.add(cells)
            driver = "" if columns.driver is None else row.cell(columns.driver)
            log.sessions.append(LoggedSession(row.line, driver, start, end, wh))
    _check_losses(log, len(table.rows))
    return log


def _watt_hours(table: Table, column: int, decimal: DecimalMark | None) -> list[int]:
    unit = words(table.headings[column].replace("kWh", "kwh"))
    usual = "wh" if "wh" in unit and not unit & {"k", "kilo"} else "kwh"
    scales = [_WH.get(each.lower(), _WH[usual]) for each in table.take_units(column)]
    if decimal is None and set(scales) == {1}:
        decimal = _mark_beside_thousands(table, column)
    numbers = amounts(table, column, decimal)
    return [round((number or 0) * scale) for number, scale in zip(numbers, scales, strict=True)]


def _mark_beside_thousands(table: Table, column: int) -> DecimalMark | None:
    """12.500 Wh is twelve and a half thousand, if every point in the column can be read so."""
    marked = [text for text in table.texts(column) if re.search(r"\d[.,]\d", text)]
    if not marked or not all(re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", text) for text in marked):
        return None
    table.notes.append(f"{marked[0]} Wh is read as thousands; see --decimal.")
    return "comma" if "." in marked[0] else "point"


def _headings(table: Table, columns: LogColumns) -> dict[str, str]:
    roles = {
        "Plug-in": columns.plug_in.columns,
        "Duration" if columns.plug_out.is_duration else "Plug-out": columns.plug_out.columns,
        "Energy": [columns.energy],
        "Driver": [] if columns.driver is None else [columns.driver],
    }
    return {role: listing(table.headings[c] for c in own) for role, own in roles.items() if own}


def _check_losses(log: SessionLog, rows: int) -> None:
    """Many rows lost for one reason mean a misread column, and what is left would mislead."""
    for why, lines in sorted(log.left_out.items(), key=lambda each: -len(each[1])):
        if not log.sessions or len(lines) > max(1, rows * _TOLERATED.get(why, 1 / 4)):
            read = "; ".join(f"{role.lower()} {names}" for role, names in log.headings.items())
            raise InputError(
                f"{len(lines):,} of {rows:,} rows cannot be used, from line {lines[0]}. {why}."
                f" The columns read are: {read}. Name others with --plug-in, --plug-out or"
                " --energy, give --date-order or --decimal, or delete those rows"
            )
    if not log.sessions:
        raise InputError("it holds no sessions")
