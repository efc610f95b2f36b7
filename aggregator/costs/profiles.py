"""Solar output and household load, from a meter's export or from a standard load profile.

A profile is read once, from the past. Live readings would include the cars, and so let a household
move its own prices.
"""

import calendar
from collections import defaultdict
from collections.abc import Callable
from datetime import date, datetime, tzinfo
from decimal import Decimal
from functools import cache
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

from msgspec import Meta

from aggregator.costs.readers.interpret import intervals_of
from aggregator.costs.series import Interval, PriceSeries
from aggregator.tables.grid import LARGEST_FILE, Grid, read_grids
from aggregator.tables.periods import Periods, find_time_columns, read_periods
from aggregator.tables.stamps import DateOrder
from aggregator.tables.table import DecimalMark, Table, read_table
from aggregator.tables.times import TimeHints
from protocol.money import MILLION
from protocol.parsing import InputError
from service.files import read_bytes
from service.settings import Section

QUARTER_HOUR = 900
SIMILAR_DAYS = 14

Profile = Callable[[int], float]
"""The mean kW of the quarter hour that starts at a given time."""


class ProfileSettings(Section, frozen=True, kw_only=True):
    file: Path
    column: str | tuple[str, ...] = ()
    """Several are added up."""
    minus: str | tuple[str, ...] = ()
    unit: Literal["kW", "W", "kWh", "Wh"]
    cumulative: bool = False
    scale: Annotated[float, Meta(ge=0, le=10**7)] = 1
    timezone: ZoneInfo | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None

    def __post_init__(self) -> None:
        if self.cumulative and not self.unit.endswith("h"):
            raise ValueError("cumulative readings are energy: unit must be kWh or Wh")


def read_profile(settings: ProfileSettings, zone: tzinfo) -> Profile:
    """A time that the file does not cover takes the mean of its days nearest in the year."""
    data = read_bytes(settings.file, LARGEST_FILE)
    factor = settings.scale / (1 if settings.unit.startswith("k") else 1000)
    try:
        grid = next(read_grids(data))
        if any({"SA", "FT", "WT"} <= set(row.cells) for row in grid.rows[:9]):
            return _standard_profile(grid, zone, factor * (4 if settings.unit.endswith("h") else 1))
        own_zone = settings.timezone or zone
        power = PriceSeries(_power(read_table(data), settings, own_zone))
    except InputError as error:
        raise InputError(f"{settings.file}: {error}") from None
    return _measured_profile(power, own_zone, zone, factor)


def _power(table: Table, settings: ProfileSettings, zone: tzinfo) -> list[Interval]:
    times = find_time_columns(table)
    among = [c for c in range(len(table.headings)) if c not in times.every and table.is_numeric(c)]
    signed = [(1, name) for name in _names(settings.column) or [""]]
    signed += [(-1, name) for name in _names(settings.minus)]
    columns = [
        [
            None if value is None else sign * value
            for value in table.numbers(column, settings.decimal)
        ]
        for sign, name in signed
        for column in [table.choose(name, among, "`column`")]
    ]
    values = [
        None if None in row else sum(filter(None, row), Decimal())
        for row in zip(*columns, strict=True)
    ]
    periods = read_periods(table, times, TimeHints(zone, settings.date_order), values)
    if settings.cumulative:
        return _differences(periods, columns, [sign for sign, _ in signed])
    # Loggers that ignore summer time have rows for the skipped hour.
    values = [value if start else None for value, start in zip(values, periods.starts, strict=True)]
    intervals = intervals_of(table, periods, values)
    if settings.unit.endswith("h"):
        return [Interval(start, end, kwh * 3600 / (end - start)) for start, end, kwh in intervals]
    return intervals


def _differences(
    periods: Periods, columns: list[list[Decimal | None]], signs: list[int]
) -> list[Interval]:
    readings = {
        start: [value or Decimal() for value in row]
        for start, *row in zip(periods.starts, *columns, strict=True)
        if start and None not in row
    }
    intervals = []
    for start, end in pairwise(sorted(readings)):
        steps = [new - old for old, new in zip(readings[start], readings[end], strict=True)]
        # A counter that falls was reset, and a long silence says nothing about the time of day.
        if end - start <= 7200 and all(s * step >= 0 for s, step in zip(signs, steps, strict=True)):
            intervals.append(Interval(start, end, sum(steps, Decimal()) * 3600 / (end - start)))
    if not intervals:
        raise InputError("it holds no two rising readings within two hours of each other")
    return intervals


def _measured_profile(power: PriceSeries, own_zone: tzinfo, zone: tzinfo, factor: float) -> Profile:
    by_day: defaultdict[date, dict[int, float]] = defaultdict(dict)
    starts = {i.start // QUARTER_HOUR * QUARTER_HOUR: i.end for i in power.intervals}
    for quarter in (q for start, end in starts.items() for q in range(start, end, QUARTER_HOUR)):
        if (mean := power.mean(quarter, quarter + QUARTER_HOUR)) is not None:
            local = datetime.fromtimestamp(quarter, own_zone)
            by_day[local.date()][_quarter_of_day(local)] = mean / MILLION

    @cache
    def typical(day_of_year: int, quarter: int) -> float:
        def distance(day: date) -> int:
            apart = abs(day.timetuple().tm_yday - day_of_year)
            return min(apart, 365 - apart)

        days = sorted((day for day in by_day if quarter in by_day[day]), key=distance)
        return fmean(by_day[day][quarter] for day in days[:SIMILAR_DAYS])

    if missing := set(range(96)) - {quarter for day in by_day.values() for quarter in day}:
        raise InputError(f"the profile has no reading for {min(missing) // 4:02}:00 on any day")

    def profile(start: int) -> float:
        if (mean := power.mean(start, start + QUARTER_HOUR)) is not None:
            return factor * mean / MILLION
        local = datetime.fromtimestamp(start, zone)
        return factor * typical(local.timetuple().tm_yday, _quarter_of_day(local))

    return profile


def _standard_profile(grid: Grid, zone: tzinfo, factor: float) -> Profile:
    """BDEW's layout: a row for each quarter hour, and three kinds of day for each month."""
    first = next(index for index, row in enumerate(grid.rows) if "WT" in row.cells)
    kinds, rows = grid.rows[first].cells, grid.rows[first + 1 : first + 97]
    table = Table(kinds, rows, separator=grid.separator)
    months = {
        kind: [table.numbers(column) for column, heading in enumerate(kinds) if heading == kind]
        for kind in ("WT", "SA", "FT")
    }
    if len(rows) < 96 or any(
        len(each) != 12 or any(None in m for m in each) for each in months.values()
    ):
        raise InputError("a standard profile needs 96 full rows, with SA, FT and WT for 12 months")

    def profile(start: int) -> float:
        local = datetime.fromtimestamp(start, zone)
        kind = {calendar.SATURDAY: "SA", calendar.SUNDAY: "FT"}.get(local.weekday(), "WT")
        return factor * float(months[kind][local.month - 1][_quarter_of_day(local)] or 0)

    return profile


def _quarter_of_day(local: datetime) -> int:
    return 4 * local.hour + local.minute // 15


def _names(setting: str | tuple[str, ...]) -> list[str]:
    return [setting] if isinstance(setting, str) else list(setting)
