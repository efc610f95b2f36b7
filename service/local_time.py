"""Drivers and tariffs speak local time, by IANA zone. Everything else counts Unix seconds."""

import re
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Self
from zoneinfo import ZoneInfo

DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_GROUPS = {"weekdays": range(5), "weekend": range(5, 7), "weekends": range(5, 7), "daily": range(7)}


class Days(frozenset[int]):
    """Days of the week, Monday being 0."""

    @classmethod
    def parse(cls, raw: object) -> Self:
        days: set[int] = set()
        for item in raw if isinstance(raw, list) else str(raw).split(","):
            word = str(item).strip().lower()
            named = [i for i, day in enumerate(DAY_NAMES) if len(word) > 2 and day.startswith(word)]
            if not (named := list(_GROUPS.get(word, named))):
                raise ValueError(f"expected mon to sun, weekdays, weekend or daily, got {word!r}")
            days.update(named)
        if not days:
            raise ValueError("name at least one day")
        return cls(days)


def parse_zone(raw: object) -> ZoneInfo:
    try:
        return ZoneInfo(str(raw))
    except (KeyError, ValueError, OSError):
        raise ValueError(f"unknown time zone {raw!r}: use a name such as Europe/Berlin") from None


class TimeOfDay(int):
    """Minutes after local midnight, from 00:00 to 24:00."""

    @classmethod
    def parse(cls, raw: object) -> Self:
        match = re.fullmatch(r"(\d{1,2}):([0-5]\d)(?::00)?", str(raw).strip())
        if not match or (minutes := 60 * int(match[1]) + int(match[2])) > 24 * 60:
            raise ValueError(f"expected a 24-hour time such as 07:30, got {str(raw)[:40]}")
        return cls(minutes)

    def on(self, day: date, zone: tzinfo) -> int:
        """Where a clock change repeats or skips this time, the earlier reading: never late."""
        local = datetime.combine(day, time(), zone) + timedelta(minutes=self)
        return int(min(local.timestamp(), local.replace(fold=1).timestamp()))

    def next_after(self, now: float, zone: tzinfo) -> int:
        today = datetime.fromtimestamp(now, zone).date()
        moment = self.on(today, zone)
        return moment if moment > now else self.on(today + timedelta(days=1), zone)


def show_time(moment: float, zone: tzinfo, pattern: str = "%Y-%m-%d %H:%M") -> str:
    return datetime.fromtimestamp(moment, zone).strftime(pattern)


def iso_utc(moment: float) -> str:
    return datetime.fromtimestamp(moment, UTC).isoformat(timespec="seconds")[:-6] + "Z"
