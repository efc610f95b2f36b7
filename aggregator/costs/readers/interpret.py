"""From a table to prices per kWh in UTC."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, tzinfo
from decimal import Decimal

from aggregator.costs.readers.a44 import NothingPublishedError
from aggregator.costs.readers.choose import choose_series
from aggregator.costs.readers.publishers import PLAIN, Publisher, recognise
from aggregator.costs.readers.units import Unit, unit_in
from aggregator.costs.series import Interval, PriceSeries
from aggregator.tables.periods import Periods, find_time_columns, infer_lengths, read_periods
from aggregator.tables.stamps import DateOrder
from aggregator.tables.table import DecimalMark, Table, listing, words
from aggregator.tables.times import TimeHints
from protocol.parsing import InputError
from service.local_time import show_time

LARGEST_VALUE = 10**6
MOST_GAPS_LISTED = 10

_UNIT_WORDS = {"unit", "units", "uom", "currency", "einheit"}
_UNITS = "kWh, MWh, ct/kWh or p/kWh"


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
    if publisher.prepare:
        publisher.prepare(table)
    times = find_time_columns(table)
    column, name = choose_series(table, times.every, options.column, publisher.column)
    unit = _unit(table, column, publisher, options.unit)
    numbers = table.numbers(column, options.decimal)
    hints = TimeHints(publisher.zone or options.zone, options.date_order or publisher.order)
    periods = read_periods(table, times, hints, numbers)
    prices = [None if number is None else number / unit.divisor for number in numbers]
    series = PriceSeries(intervals_of(table, periods, prices), unit.currency, periods.zone)

    notes = table.notes + [
        f"No price from {_utc(start)} to {_utc(end)}: a gap."
        for start, end in series.gaps[:MOST_GAPS_LISTED]
    ]
    if (more := len(series.gaps) - MOST_GAPS_LISTED) > 0:
        notes.append(f"There are {more} more gaps.")
    if any(start and start >= series.intervals[-1].end for start in periods.starts):
        notes.append(f"Prices from {_utc(series.intervals[-1].end)} on are not published yet.")
    if any(start and start < series.intervals[0].start for start in periods.starts):
        notes.append(f"The rows before {_utc(series.intervals[0].start)} have no price: a gap.")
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
        raise NothingPublishedError("it holds no prices")

    found.sort()
    intervals, last_line = [found[0][0]], found[0][1]
    for interval, line in found[1:]:
        if interval.start >= intervals[-1].end:
            intervals.append(interval)
            last_line = line
        elif interval != intervals[-1]:
            first, second = sorted((last_line, line))
            raise InputError(f"lines {first} and {second} disagree about {_utc(interval.start)}")
    return intervals


def _unit(table: Table, column: int, publisher: Publisher, given: str | None) -> Unit:
    unit = unit_in(table.headings[column])
    for other, heading in enumerate(table.headings):
        if words(heading) & _UNIT_WORDS and other != column and not table.is_numeric(other):
            labels = sorted({text for text in table.texts(other) if text})
            if len({unit_in(label) for label in labels}) > 1:
                raise InputError(f"column {heading!r} mixes {listing(labels)}")
            unit |= unit_in("".join(labels[:1]))
    unit |= Unit(currency=unit_in("".join(table.sample(column)[:1])).currency)
    titled = unit_in(table.title)
    open_question = unit.energy is None or (unit.hundredths is None and titled.hundredths)
    if open_question and titled.energy and publisher.unit.currency is None:
        unit |= titled
        table.notes.append(f"The unit, {unit}, is taken from the title.")
    if unit.energy is None and given is None and publisher is PLAIN:
        table.notes.append("A plain start,price table is read as per kWh; --unit changes that.")
    unit |= publisher.unit
    if given is not None:
        if unit_in(given).energy is None:
            raise InputError(f"--unit: expected one like {_UNITS}, or EUR/MWh; got {given!r}")
        return unit_in(given) | unit
    if unit.energy is None:
        raise InputError(f"{table.headings[column]!r} states no unit: give --unit {_UNITS}")
    return unit


def _utc(moment: int) -> str:
    return show_time(moment, UTC, "%Y-%m-%d %H:%M UTC")
