"""The time zone that a table states: in a heading, in its title, or in a column."""

import re
from datetime import timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

from aggregator.tables.stamps import parse_clock
from aggregator.tables.table import Table, fold, listing, words
from service.local_time import parse_zone

_ZONE_WORDS = {
    "cet": "Europe/Brussels",
    "cest": "Europe/Brussels",
    "mez": "Europe/Berlin",
    "dk": "Europe/Copenhagen",
    "eet": "Europe/Helsinki",
    "wet": "Europe/Lisbon",
    "bst": "Europe/London",
    "jst": "Asia/Tokyo",
    "utc": "UTC",
    "gmt": "UTC",
}
ZONE_HEADING = r"time.?zone|zeitzone|fuseau|(\b|_)tz\b|utc.?offset"
_NOT_THE_TABLES = re.compile(r"\d\d?:\d\d[:\d]* ?([ap]m )?\(?[a-z]{3,4}[-+\d:]*|\bdk\b")
"""In a title: the zone of the time of export, and a country."""


def zone_in(heading: str) -> tzinfo | None:
    if "local" in words(heading) or re.search(r"[-+]\d+ ?/", heading):
        return None  # Such as "UTC+1/+2", which many zones fit.
    if fixed := re.search(r"(?:utc|gmt) ?([-+])(0?\d|1[0-4])(?::?([03]0))?\b", fold(heading)):
        size = timedelta(hours=int(fixed[2]), minutes=int(fixed[3] or 0))
        return timezone(size if fixed[1] == "+" else -size)
    found = words(heading) | set(re.findall("utc$|(?<=^hour)dk$|(?<=^time)dk$", fold(heading)))
    return next((ZoneInfo(zone) for word, zone in _ZONE_WORDS.items() if word in found), None)


@lru_cache(maxsize=256)
def named_zone(name: str) -> tzinfo | None:
    clock = parse_clock(f"00:00 {fold(name)}")
    # Programs write CET for the zone, summer included.
    if clock and clock.offset is not None and name not in ("CET", "EET", "WET"):
        return timezone(timedelta(seconds=clock.offset))
    try:
        return parse_zone(name)
    except ValueError:
        return None


def zone_in_title(table: Table) -> tzinfo | None:
    title = _NOT_THE_TABLES.sub(" ", fold(table.title))
    names = re.findall(r"[A-Z][a-z]+/[A-Z][\w/-]+", table.title)
    if zone := next(filter(None, map(named_zone, names)), None) or zone_in(title):
        table.notes.append(f"The time zone, {zone}, is taken from the title.")
    return zone


def zone_in_column(table: Table) -> tzinfo | None:
    """One for all rows, though it may have a summer name too."""
    for column, heading in enumerate(table.headings):
        if re.search(ZONE_HEADING, fold(heading)):
            if not (names := sorted(set(filter(None, table.texts(column))))):
                continue
            if zone := named_zone(names[0]) if len(names) == 1 else _with_summer(names):
                table.notes.append(f"The time zone, {zone}, is taken from {heading!r}.")
                return zone
            table.notes.append(f"{heading!r} is not used: {listing(names)} is no one time zone.")
    return None


def _with_summer(names: list[str]) -> tzinfo | None:
    pairs = (["CEST", "CET"], ["MESZ", "MEZ"], ["EEST", "EET"], ["WEST", "WET"], ["BST", "GMT"])
    return zone_in(" ".join(names)) if names in pairs else None
