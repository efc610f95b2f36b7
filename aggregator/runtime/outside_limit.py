"""A limit from outside, as the command and the HTTP route take it and show it."""

import contextlib
from collections.abc import Mapping
from datetime import datetime, tzinfo
from decimal import Decimal

from aggregator.market.limit.shares import LowerLimit
from protocol.money import parse_number
from protocol.parsing import InputError
from service.local_time import TimeOfDay, iso_utc

MAX_KW = 1_000_000
LONGEST_DAYS = 366


def read_limit(given: Mapping[str, object], now: float, zone: tzinfo, flag: str = "") -> LowerLimit:
    """`flag` goes before a field's name in an error."""
    if unknown := given.keys() - {"kw", "until", "minutes"}:
        raise InputError(f"{min(unknown)[:40]!r} is not known: give kw, and until or minutes")
    kw, until, minutes = given.get("kw"), given.get("until"), given.get("minutes")
    if kw is None:
        raise InputError(f"{flag}kw: give the most for all cars together, such as 11")
    if (until is None) == (minutes is None):
        raise InputError(f"give either {flag}until or {flag}minutes")
    watts = int(1000 * _number(f"{flag}kw", kw, 0, MAX_KW))
    if until is None:
        seconds = 60 * _number(f"{flag}minutes", minutes, 1, 1440 * LONGEST_DAYS)
        return LowerLimit(watts, int(now) + int(seconds))
    if (end := _moment(until, now, zone)) is None:
        raise InputError(f"{flag}until: expected a time such as 19:30 or 2025-01-31T19:30+01:00")
    if not now < end <= now + 86_400 * LONGEST_DAYS:
        raise InputError(f"{flag}until: give a time that is still to come, within a year")
    return LowerLimit(watts, end)


def limit_document(lower: LowerLimit | None) -> dict[str, object] | None:
    return lower and {"kw": Decimal(lower.watts) / 1000, "until": iso_utc(lower.until)}


def _number(name: str, raw: object, least: int, most: int) -> Decimal:
    with contextlib.suppress(ValueError):
        if least <= (number := parse_number(raw)) <= most:
            return number
    raise InputError(f"{name}: expected a number from {least} to {most:,}")


def _moment(raw: object, now: float, zone: tzinfo) -> int | None:
    """A time with no offset is in `zone`. A date alone is too vague."""
    if not isinstance(raw, str) or ":" not in raw:
        return None
    with contextlib.suppress(ValueError):
        return TimeOfDay.parse(raw).next_after(now, zone)
    with contextlib.suppress(ValueError, OverflowError):
        moment = datetime.fromisoformat(raw.strip())
        return int(moment.replace(tzinfo=moment.tzinfo or zone).timestamp())
    return None
