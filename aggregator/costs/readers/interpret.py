"""From a table to prices per kWh in UTC."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from decimal import Decimal

from aggregator.costs.readers.choose import choose_series
from aggregator.costs.readers.errors import NothingPublishedError
from aggregator.costs.readers.price_unit import take_price_unit
from aggregator.costs.readers.publishers import recognise
from aggregator.costs.readers.units import Unit
from aggregator.costs.series import OPEN_END, Interval, PriceSeries
from aggregator.tables.periods import Periods, infer_lengths, read_periods
from aggregator.tables.stamps import DateOrder
from aggregator.tables.table import DecimalMark, Table, fold
from aggregator.tables.time_columns import find_time_columns
from aggregator.tables.times import TimeHints
from aggregator.tables.zones import zone_in, zone_in_column, zone_in_title
from protocol.parsing import InputError
from service.local_time import show_time

LARGEST_VALUE = 10**6
MAX_GAPS_LISTED = 10

_PARTS_OF_A_TIME = {"minute", "minutes", "min", "quarter", "from"}


@dataclass(frozen=True)
class ReadOptions:
    column: str | None = None
    zone: tzinfo | None = None
    unit: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None


@dataclass(frozen=True)
class PriceFile:
    series: PriceSeries
    format: str
    column: str
    unit: Unit
    notes: list[str]
    """Gaps, and anything assumed or passed over."""


def interpret(table: Table, options: ReadOptions) -> PriceFile:
    if not table.rows:
        raise NothingPublishedError("it holds no prices")
    publisher = recognise(table)
    for column, heading in enumerate(publisher.missing_headings[: len(table.headings)]):
        table.headings[column] = heading
    times = find_time_columns(table)
    column, name = choose_series(table, times, options.column, publisher)
    unit = take_price_unit(table, column, publisher, options.unit)
    numbers = table.numbers(column, options.decimal)
    zone = publisher.zone or zone_in(table.headings[times.start]) or zone_in_column(table)
    zone = zone or zone_in_title(table) or options.zone
    hints = TimeHints(zone, options.date_order or publisher.order, publisher.marks)
    periods = read_periods(table, times, hints, numbers)
    if publisher.marks == "changes":
        periods = replace(periods, ends=[end or OPEN_END for end in periods.ends])
    if publisher.note:
        table.notes.append(publisher.note)
    if all(number is None for number in numbers):
        raise NothingPublishedError(f"column {name!r} holds no prices")
    prices = [None if number is None else number / unit.divisor for number in numbers]
    series = PriceSeries(intervals_of(table, periods, prices), unit.currency, periods.zone)

    notes = table.notes + [
        f"No price from {_utc(start)} to {_utc(end)}: a gap."
        for start, end in series.gaps[:MAX_GAPS_LISTED]
    ]
    if (more := len(series.gaps) - MAX_GAPS_LISTED) > 0:
        notes.append(f"There are {more} more gaps.")
    if series.gaps and not any(periods.ends) and len(series.gaps) > len(series.intervals) / 4:
        notes.append("If each price holds until the next row, add a column `end`.")
    if any(start and start >= series.intervals[-1].end for start in periods.starts):
        notes.append(f"Prices from {_utc(series.intervals[-1].end)} on are not published yet.")
    if any(start and start < series.intervals[0].start for start in periods.starts):
        notes.append(f"The rows before {_utc(series.intervals[0].start)} have no price: a gap.")
    if (last := series.intervals[-1]).end == OPEN_END:
        notes.append("The last price has no end, and holds until further notice.")
    elif any(periods.ends) and last.end not in periods.ends:
        notes.append(f"The last price has no end, and is taken to hold until {_utc(last.end)}.")
    return PriceFile(series, publisher.name, name, unit, notes)


def intervals_of(
    table: Table, periods: Periods, values: Sequence[Decimal | None]
) -> list[Interval]:
    """In order, without repeats or empty rows. Rows that contradict each other are an error."""
    lengths = {} if all(periods.ends) else infer_lengths(sorted({s for s in periods.starts if s}))
    found = []
    for row, start, end, value in zip(
        table.rows, periods.starts, periods.ends, values, strict=True
    ):
        if value is None:
            continue
        if start is None:
            raise InputError(f"line {row.line}: the clocks skip this time: is --timezone right?")
        if abs(value) > LARGEST_VALUE:
            raise InputError(f"line {row.line}: {value:.3g} is too large")
        found.append((Interval(start, end or start + lengths[start], value), row.line))
    if not found:
        raise InputError("no row holds a number")

    found.sort()
    intervals, last_line = [found[0][0]], found[0][1]
    for interval, line in found[1:]:
        if interval.start >= intervals[-1].end:
            intervals.append(interval)
            last_line = line
        elif interval != intervals[-1]:
            first, second = sorted((last_line, line))
            problem = f"lines {first} and {second} disagree about {_utc(interval.start)}"
            for heading in (each for each in table.headings if fold(each) in _PARTS_OF_A_TIME):
                problem += f". If {heading!r} is part of the time, write times whole, as 18:15"
            raise InputError(problem)
    return intervals


def _utc(moment: int) -> str:
    return show_time(moment, UTC, "%Y-%m-%d %H:%M UTC")
