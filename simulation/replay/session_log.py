"""A log of charging sessions: any table with a plug-in time, a plug-out time and kWh."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import tzinfo
from pathlib import Path

from aggregator.tables.grid import LARGEST_FILE
from aggregator.tables.numbers import is_number
from aggregator.tables.stamps import DateOrder, parse_stamp, split_range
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
    plug_in = _column(table, options.plug_in, stamps, _IN, "--plug-in")
    plug_out = _column(
        table, options.plug_out, [c for c in stamps if c != plug_in], _OUT, "--plug-out"
    )
    energy = _column(table, options.energy, others, _ENERGY, "--energy")
    drivers = [column for column in others if _DRIVER.fullmatch(fold(table.headings[column]))]
    unit = words(table.headings[energy].lower())
    to_wh = 1 if "wh" in unit and not unit & {"k", "kilo"} else 1000

    texts = [[split_range(text)[0] for text in table.texts(c)] for c in (plug_in, plug_out)]
    order = date_order(table, texts[0] + texts[1], options.date_order)
    zone = zone_in(table.headings[plug_in]) or options.zone
    for row in (row for row in table.rows if row.cell(energy) and not is_number(row.cell(energy))):
        row.cells[energy] = ""

    log, seen = SessionLog(notes=table.notes), set()
    for row, amount, *pair in zip(
        table.rows, table.numbers(energy, options.decimal), *texts, strict=True
    ):
        start, end = (_moment(text, order, zone) for text in pair)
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
            log.sessions.append(
                LoggedSession(row.line, driver or f"line {row.line}", start, end, wh)
            )
    if not log.sessions:
        raise InputError(f"no row is usable: {'; '.join(log.left_out)}")
    return log


def _column(
    table: Table, name: str | None, among: list[int], hint: re.Pattern[str], flag: str
) -> int:
    likely = [column for column in among if hint.search(fold(table.headings[column]))]
    return table.choose(name, among if name else likely or among, flag)


def _moment(text: str, order: DateOrder, zone: tzinfo) -> int | None:
    stamp = parse_stamp(text, order)
    return next(iter(moments(stamp, zone)), None) if stamp else None
