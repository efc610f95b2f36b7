"""A log of charging sessions: any table with a plug-in time, a plug-out time and kWh."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path

from aggregator.tables.grid import LARGEST_FILE, Row
from aggregator.tables.numbers import is_number
from aggregator.tables.stamps import (
    DAY,
    DateOrder,
    date_part,
    has_clock,
    parse_clock,
    parse_stamp,
    split_range,
)
from aggregator.tables.table import DecimalMark, Table, fold, read_table, words
from aggregator.tables.time_columns import stamp_columns
from aggregator.tables.times import date_order, moments, zone_in
from protocol.parsing import InputError
from service.files import read_bytes

MOST_KWH = 250
MOST_SESSIONS = 100_000

_IN = re.compile(r"plug.?in|start|arriv|(?<!dis)connect|begin|from|\bin\b")
_OUT = re.compile(r"plug.?out|unplug|end|stop|depart|disconnect|\bto\b|\bout\b")
_ENERGY = re.compile(r"kwh|energ|\bwh\b")
_DRIVER = re.compile(r"(user|driver|household|customer|home|vehicle|car|charger).?(id|name)?")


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


def read_log(path: Path, options: LogOptions) -> SessionLog:
    data = read_bytes(path, LARGEST_FILE)
    try:
        return _sessions(read_table(data), options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _sessions(table: Table, options: LogOptions) -> SessionLog:
    if len(table.rows) > MOST_SESSIONS:
        raise InputError(f"too large: more than {MOST_SESSIONS:,} sessions")
    stamps = stamp_columns(table)
    others = [column for column in range(len(table.headings)) if column not in stamps]
    plug_in, plug_out = _time_columns(table, stamps, options)
    energy = _column(table, options.energy, others, _ENERGY, "--energy")
    drivers = [column for column in others if _DRIVER.fullmatch(fold(table.headings[column]))]
    unit = words(table.headings[energy].replace("kWh", "kwh"))
    usual = 1 if "wh" in unit and not unit & {"k", "kilo"} else 1000
    scales = [{"wh": 1, "kwh": 1000}.get(each.lower(), usual) for each in table.take_units(energy)]

    texts = [[_time_text(row, columns) for row in table.rows] for columns in (plug_in, plug_out)]
    order = date_order(table, texts[0] + texts[1], options.date_order)
    zone = zone_in(" ".join(table.headings[column] for column in plug_in)) or options.zone
    for row in (row for row in table.rows if row.cell(energy) and not is_number(row.cell(energy))):
        row.cells[energy] = ""

    log, seen = SessionLog(notes=table.notes), set()
    for row, amount, to_wh, *pair in zip(
        table.rows, table.numbers(energy, options.decimal), scales, *texts, strict=True
    ):
        start, end = (_moment(text, order, zone) for text in pair)
        if start and end and end < start and plug_in[0] == plug_out[0]:
            end = _moment(pair[1], order, zone, DAY)  # With one date for both, it left next day.
        if start is None or end is None:
            log.left_out[f"No readable plug-{'in' if start is None else 'out'} time"].append(
                row.line
            )
        elif end <= start:
            log.left_out["It does not end after it starts"].append(row.line)
        elif amount is None or not 0 < round(amount * to_wh) <= 1000 * MOST_KWH:
            log.left_out[f"Its energy is missing, zero or over {MOST_KWH} kWh"].append(row.line)
        elif tuple(row.cells) in seen:
            log.left_out["It repeats an earlier row"].append(row.line)
        else:
            seen.add(tuple(row.cells))
            driver = row.cell(drivers[0]) if drivers else ""
            wh = round(amount * to_wh)
            log.sessions.append(LoggedSession(row.line, driver, start, end, wh))
    if not log.sessions:
        raise InputError(f"no row is usable: {'; '.join(log.left_out)}")
    return log


def _column(
    table: Table, name: str | None, among: list[int], hint: re.Pattern[str], flag: str
) -> int:
    return table.choose(name, among if name else _hinted(table, among, hint) or among, flag)


def _hinted(table: Table, among: list[int], hint: re.Pattern[str]) -> list[int]:
    return [column for column in among if hint.search(fold(table.headings[column]))]


def _time_columns(
    table: Table, stamps: list[int], options: LogOptions
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """For plug-in and plug-out: one of whole times, or one of dates and one of times of day."""
    whole = [column for column in stamps if any(map(has_clock, table.sample(column)))]
    dates = [column for column in stamps if column not in whole]
    clocks = [c for c in range(len(table.headings)) if dates and _holds_clocks(table.sample(c))]

    def find(name: str | None, hint: re.Pattern[str], flag: str, *taken: int) -> tuple[int, ...]:
        # A duration looks like a time of day, so the heading must vouch for one.
        vouched = clocks if name else _hinted(table, clocks, hint)
        among = [column for column in whole + vouched if column not in taken]
        days = _hinted(table, dates, hint) or dates
        if days and not among:
            raise InputError(
                f"{table.headings[days[0]]!r} holds no time of day:"
                f" name the column that does with {flag}"
            )
        if (column := _column(table, name, among, hint, flag)) in whole:
            return (column,)
        return min(days, key=lambda c: (c > column, abs(c - column))), column

    plug_in = find(options.plug_in, _IN, "--plug-in")
    return plug_in, find(options.plug_out, _OUT, "--plug-out", plug_in[-1])


def _holds_clocks(cells: list[str]) -> bool:
    return 2 * sum(":" in cell and bool(parse_clock(cell.lower())) for cell in cells) > len(cells)


def _time_text(row: Row, columns: tuple[int, ...]) -> str:
    *date, time = (split_range(row.cell(column))[0] for column in columns)
    return f"{date_part(date[0])} {time}" if date and time else time


def _moment(text: str, order: DateOrder, zone: tzinfo, later: int = 0) -> int | None:
    if (stamp := parse_stamp(text, order)) is None:
        return None
    return next(iter(moments(stamp._replace(wall=stamp.wall + later), zone)), None)
