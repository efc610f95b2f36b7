"""Drivers and tariffs speak local time, by IANA zone. Everything else counts Unix seconds."""

import re
from datetime import date, datetime, time, timedelta, tzinfo
from typing import Self
from zoneinfo import ZoneInfo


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
