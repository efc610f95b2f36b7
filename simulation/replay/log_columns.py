"""What each column of a session log is. The values say which hold times; headings say whose."""

import re
from dataclasses import dataclass

from aggregator.tables.stamps import has_clock
from aggregator.tables.table import Table, fold
from aggregator.tables.time_columns import clock_columns, stamp_columns
from aggregator.tables.zones import ZONE_HEADING
from protocol.parsing import InputError

_IN = re.compile(r"plug.?in|start|arriv|(?<!dis)connect|begin|début|from|\b(in|von)\b")
_OUT = re.compile(r"plug.?out|unplug|end|stop|depart|disconnect|\b(to|out|fin|bis)\b")
_DURATION = re.compile(r"duration|dauer|durée|duur|dwell|elapsed|hh:mm:ss|(total|connected).?time")
_CHARGING = re.compile(r"charging|charge.?(time|dur)|idle|lade")
_ZONE = re.compile(rf"{ZONE_HEADING}|^zone$")
_ENERGY = re.compile(r"^(?!.*(cost|price|/ ?kwh|per.kwh)).*(kwh|[eé]nerg|\bwh\b)")
_COUNTER = re.compile(
    r"stand\b|reading|index|meter.*(start|begin|end|stop)|(start|end|stop).*meter"
)
_DRIVER = re.compile(r"(user|driver|household|customer|home|vehicle|car|charger).?(id|name)?")


@dataclass(frozen=True)
class When:
    """The columns of a plug-in or a plug-out."""

    time: int
    date: int | None = None
    """Where `time` holds only the time of day."""
    zone: int | None = None
    is_duration: bool = False

    @property
    def columns(self) -> list[int]:
        return [column for column in (self.date, self.time, self.zone) if column is not None]


@dataclass(frozen=True)
class LogColumns:
    plug_in: When
    plug_out: When
    energy: int
    driver: int | None


def find_log_columns(
    table: Table, plug_in: str | None, plug_out: str | None, energy: str | None
) -> LogColumns:
    """The names are the user's, where given."""
    stamps = stamp_columns(table)
    others = [column for column in range(len(table.headings)) if column not in stamps]
    whole = [column for column in stamps if any(map(has_clock, table.sample(column)))]
    dates = [column for column in stamps if column not in whole]
    # "Start Time (hh:mm:ss)" is no duration, and "Connection duration" is no time of day.
    timely = _hinted(table, others, re.compile(r"^(start|end|stop|plug)(?!.*dur)"))
    durations = [c for c in _hinted(table, others, _DURATION) if c not in timely]
    clocks = [
        column
        for column in (clock_columns(table) if dates else ())
        if column not in durations and any(":" in cell for cell in table.sample(column))
    ]
    zones = _hinted(table, others, _ZONE)

    def times(name: str | None, hint: re.Pattern[str]) -> list[int]:
        # A duration looks like a time of day, so the heading must vouch for one.
        return whole + (clocks if name else _hinted(table, clocks, hint))

    def when(name: str | None, hint: re.Pattern[str], flag: str, among: list[int]) -> When:
        days = _hinted(table, dates, hint) or dates
        if days and not among:
            raise InputError(
                f"{table.headings[days[0]]!r} holds no time of day:"
                f" name the column that does with {flag}"
            )
        time = _choose(table, name, among, hint, flag)
        date = None if time in whole else min(days, key=lambda c: (c > time, abs(c - time)))
        near = sorted(_hinted(table, zones, hint) or zones, key=lambda c: (c < time, abs(c - time)))
        return When(time, date, next(iter(near), None))

    only_ends = set(_hinted(table, whole, _OUT)) - set(_hinted(table, whole, _IN))
    starts = [column for column in times(plug_in, _IN) if plug_in or column not in only_ends]
    start = when(plug_in, _IN, "--plug-in", starts)
    ends = [column for column in times(plug_out, _OUT) if column != start.time]
    if plug_out and not table.matching(plug_out, ends):
        end = When(table.choose(plug_out, ends + others, "--plug-out"), is_duration=True)
    elif durations and not plug_out and not _hinted(table, ends, _OUT):
        # A car stays on after it is full.
        stays = [c for c in durations if c not in _hinted(table, durations, _CHARGING)]
        end = When(table.choose(None, stays or durations, "--plug-out"), is_duration=True)
        if not stays:
            table.notes.append(f"{table.headings[end.time]!r} is taken for the whole stay.")
    else:
        end = when(plug_out, _OUT, "--plug-out", ends)
    rest = [column for column in others if column not in start.columns + end.columns]
    drivers = [column for column in rest if _DRIVER.fullmatch(fold(table.headings[column]))]
    if not energy:  # A meter's readings are in kWh too.
        amounts = [c for c in _hinted(table, rest, _ENERGY) if not _hinted(table, [c], _COUNTER)]
        rest = amounts or rest
    kwh = _choose(table, energy, rest, _ENERGY, "--energy")
    return LogColumns(start, end, kwh, next(iter(drivers), None))


def _choose(
    table: Table, name: str | None, among: list[int], hint: re.Pattern[str], flag: str
) -> int:
    hinted = among if name else _hinted(table, among, hint)
    column = table.choose(name, hinted or among, flag)
    if not hinted:
        table.notes.append(f"{table.headings[column]!r} is a guess for {flag}: nothing else fits.")
    return column


def _hinted(table: Table, among: list[int], hint: re.Pattern[str]) -> list[int]:
    return [column for column in among if hint.search(fold(table.headings[column]))]
