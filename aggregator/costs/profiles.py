"""Solar output and household load, from a meter's export or from a standard load profile.

A profile is read once, from the past. Live readings would include the cars, and so let a household
move its own prices.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from datetime import date, datetime, tzinfo
from decimal import Decimal
from functools import cache
from itertools import pairwise
from pathlib import Path
from statistics import fmean
from typing import Annotated, Literal, cast
from zoneinfo import ZoneInfo

import structlog
from msgspec import Meta

from aggregator.costs.readers.interpret import intervals_of
from aggregator.costs.series import Interval, PriceSeries
from aggregator.costs.standard_profile import find_standard_profile
from aggregator.costs.wording import flags_as_settings
from aggregator.tables.grid import LARGEST_FILE, Row, read_grids
from aggregator.tables.periods import Periods, read_periods
from aggregator.tables.stamps import HOUR, DateOrder
from aggregator.tables.table import DecimalMark, Table, find_table, words
from aggregator.tables.time_columns import find_time_columns
from aggregator.tables.times import TimeHints
from aggregator.tables.undated import why_no_dates
from protocol.money import MILLION
from protocol.parsing import InputError
from service.files import read_bytes
from service.local_time import show_time
from service.settings import Section

QUARTER_HOUR = 900
SIMILAR_DAYS = 14

Profile = Callable[[int], float]
"""The mean kW of the quarter hour that starts at a given time."""
Reading = tuple[Decimal, ...]
"""One row's numbers, from each column in use."""

_SIZES = {"w": 1, "kw": 1000, "wh": 1, "kwh": 1000}

log = structlog.get_logger()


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
    own_zone = settings.timezone or zone
    longest: list[Row] = []
    try:
        for grid in read_grids(data):
            if figure := find_standard_profile(grid, settings.decimal):
                quarters = 4 if settings.unit.endswith("h") else 1
                return _standard_profile(figure, zone, factor * quarters)
            if table := find_table(grid):
                power = PriceSeries(_power(table, settings, own_zone))
                for note in table.notes + _gap_notes(power, own_zone):
                    log.warning("profile", file=str(settings.file), note=note)
                return _measured_profile(power, own_zone, zone, factor)
            longest = max(longest, grid.rows, key=len)
        raise InputError(why_no_dates(longest))
    except InputError as error:
        raise InputError(f"{settings.file}: {flags_as_settings(str(error))}") from None


def _gap_notes(power: PriceSeries, zone: tzinfo) -> list[str]:
    if not (gaps := power.gaps):
        return []
    first = show_time(gaps[0][0], zone)
    return [f"Similar days fill the gaps: {len(gaps)} in all, the first at {first}."]


def _power(table: Table, settings: ProfileSettings, zone: tzinfo) -> list[Interval]:
    times = find_time_columns(table)
    others = [column for column in range(len(table.headings)) if column not in times.every]
    among = [column for column in others if table.is_numeric(column)]
    for name in _names(settings.column) + _names(settings.minus):
        if not table.matching(name, among) and (empty := table.matching(name, others)):
            raise InputError(f"column {table.headings[empty[0]]!r} holds no numbers")
    added = [table.choose(name, among, "`column`") for name in _names(settings.column) or [""]]
    taken = [table.choose(name, among, "`minus`") for name in _names(settings.minus)]
    if twice := [column for column, count in Counter(added + taken).items() if count > 1]:
        raise InputError(f"`column` and `minus` name {table.headings[twice[0]]!r} twice")
    signs = [1] * len(added) + [-1] * len(taken)
    rows = zip(*(_readings(table, column, settings) for column in added + taken), strict=True)
    readings = [None if None in row else cast(Reading, row) for row in rows]
    periods = read_periods(table, times, TimeHints(zone, settings.date_order), readings)
    if settings.cumulative:
        return _differences(periods, readings, signs)
    # Loggers that ignore summer time have rows for the skipped hour.
    values = [
        _net(reading, signs) if reading and start else None
        for reading, start in zip(readings, periods.starts, strict=True)
    ]
    intervals = intervals_of(table, periods, values)
    if settings.unit.endswith("h"):
        return [Interval(start, end, kwh * HOUR / (end - start)) for start, end, kwh in intervals]
    return intervals


def _readings(table: Table, column: int, settings: ProfileSettings) -> list[Decimal | None]:
    """In the settings' unit. Inverters write 850 W in one row and 1.2 kW in the next."""
    heading, unit = table.headings[column], settings.unit.lower()
    if (named := words(heading.lower()) & _SIZES.keys()) and unit not in named:
        table.notes.append(f"{heading!r} is read in {settings.unit}, since `unit` says so.")
    labels, readings = table.take_units(column), []
    for row, label, number in zip(
        table.rows, labels, table.numbers(column, settings.decimal), strict=True
    ):
        own = label.lower() or unit
        if own not in _SIZES or own.endswith("h") != unit.endswith("h"):
            raise InputError(
                f"column {heading!r}: line {row.line} is in {label}, but `unit` is {settings.unit}"
            )
        readings.append(number and number * _SIZES[own] / _SIZES[unit])
    return readings


def _net(amounts: Sequence[Decimal], signs: list[int]) -> Decimal:
    return sum((sign * amount for sign, amount in zip(signs, amounts, strict=True)), Decimal())


def _differences(
    periods: Periods, readings: list[Reading | None], signs: list[int]
) -> list[Interval]:
    times = periods.ends if periods.stamped_at_end else periods.starts
    counters = {time: each for time, each in zip(times, readings, strict=True) if time and each}
    intervals = []
    for start, end in pairwise(sorted(counters.keys() - _dropouts(counters))):
        steps = [new - old for old, new in zip(counters[start], counters[end], strict=True)]
        # A counter that falls was reset, and a long silence says nothing about the time of day.
        if end - start <= 2 * HOUR and min(steps) >= 0:
            intervals.append(Interval(start, end, _net(steps, signs) * HOUR / (end - start)))
    if not intervals:
        raise InputError("it holds no two rising readings within two hours of each other")
    return intervals


def _dropouts(counters: dict[int, Reading]) -> set[int]:
    """A logger that loses its meter writes 0, and later carries on from the old count."""
    times = sorted(counters)
    lost: set[int] = set()
    for counts in zip(*(counters[time] for time in times), strict=True):
        for before, after in pairwise(index for index, count in enumerate(counts) if count):
            if counts[before] <= counts[after]:
                lost.update(times[before + 1 : after])
    return lost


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
        hour, quarter = divmod(min(missing), 4)
        raise InputError(f"it has no reading for {hour:02}:{15 * quarter:02} on any day")

    def profile(start: int) -> float:
        if (mean := power.mean(start, start + QUARTER_HOUR)) is not None:
            return factor * mean / MILLION
        local = datetime.fromtimestamp(start, zone)
        return factor * typical(local.timetuple().tm_yday, _quarter_of_day(local))

    return profile


def _standard_profile(figure: Callable[[datetime], float], zone: tzinfo, factor: float) -> Profile:
    return lambda start: factor * figure(datetime.fromtimestamp(start, zone))


def _quarter_of_day(local: datetime) -> int:
    return 4 * local.hour + local.minute // 15


def _names(setting: str | tuple[str, ...]) -> list[str]:
    return [setting] if isinstance(setting, str) else list(setting)
