"""Between the fields of the driver's forms and the logic's numbers. Errors name the field."""

import unicodedata
from collections.abc import Callable, Mapping
from datetime import date, timedelta, tzinfo
from typing import TypeVar

from msgspec.structs import replace

from charger_agent.logic.battery import parse_percent
from charger_agent.logic.profile import MAX_KWH, Departure, DriverNeed, Preferences
from protocol.money import Amount, parse_number, to_decimal
from service.language import _, mark
from service.local_format import calendar, digits
from service.local_time import DAY_NAMES, TimeOfDay, show_time

T = TypeVar("T")
Fields = Mapping[str, str]

LONGEST_PLAN_DAYS = 7
WEEKDAYS = DAY_NAMES[:5]
_EXPECTED: dict[object, str] = {
    date.fromisoformat: mark("give a date such as 2025-12-31"),
    TimeOfDay.parse: mark("give a 24-hour time such as 07:30"),
}


class RangeError(ValueError):
    """Its text is already in the driver's words."""


def day_names() -> dict[str, str]:
    """Each day's key in the week's form, with its name."""
    monday = date(2024, 1, 1)
    return {day: calendar(monday + timedelta(n), "%A").title() for n, day in enumerate(DAY_NAMES)}


def wish_fields(
    wish: DriverNeed | Departure, preferences: Preferences, prefix: str = ""
) -> dict[str, str]:
    return {
        f"{prefix}must": digits(round(preferences.shown(wish.must_wh), 3), "g"),
        f"{prefix}must_price": digits(to_decimal(wish.must_price), "f"),
        f"{prefix}extra": digits(round(preferences.shown(wish.extra_wh), 3), "g"),
        f"{prefix}extra_price": digits(to_decimal(wish.extra_price), "f"),
        f"{prefix}percent": "" if wish.percent is None else str(wish.percent),
    }


def need_fields(need: DriverNeed, preferences: Preferences, zone: tzinfo) -> dict[str, str]:
    day, by = show_time(need.leave_at, zone).split()
    return {"day": day, "by": by} | wish_fields(need, preferences)


def read_need(fields: Fields, preferences: Preferences, zone: tzinfo, now: float) -> DriverNeed:
    day = _field(fields, "day", _("Day"), date.fromisoformat)
    if not 2000 < day.year < 2200:
        raise ValueError(_("Day: that year is out of range."))
    leave_at = _field(fields, "by", _("Leaving at"), TimeOfDay.parse).on(day, zone)
    if not now < leave_at <= now + timedelta(LONGEST_PLAN_DAYS + 1).total_seconds():
        raise ValueError(_("Leaving at: choose a time that is still to come, within a week."))
    wishes = _wishes(fields, preferences, "", "")
    percent = _percent(fields, "percent", _("Charge to (%)"))
    return DriverNeed(leave_at=leave_at, holiday=False, percent=percent, **wishes)


def read_present(fields: Fields) -> int | None:
    """The car's charge, if the driver has moved the slider: it is sent either way."""
    if fields.get("now_percent") == fields.get("slider_was"):
        return None
    return _percent(fields, "now_percent", _("Battery now"))


def read_car(fields: Fields, cars: int, picked: int) -> int:
    return {str(number): number for number in range(cars)}.get(fields.get("car", ""), picked)


def read_week(fields: Fields, preferences: Preferences) -> Preferences:
    if fields.get("same_weekdays"):
        monday = {
            key.removeprefix(DAY_NAMES[0]): text
            for key, text in fields.items()
            if key.startswith(f"{DAY_NAMES[0]}_")
        }
        fields = {**fields, **{day + key: monday[key] for day in WEEKDAYS for key in monday}}
    week = [
        Departure(
            weekday=number,
            minute=int(
                _field(fields, f"{day}_by", _("{day}, leaving at", day=name), TimeOfDay.parse)
            ),
            **_wishes(fields, preferences, f"{day}_", f"{name}: "),
            percent=_percent(fields, f"{day}_percent", f"{name}: " + _("Charge to (%)")),
        )
        for number, (day, name) in enumerate(day_names().items())
        if fields.get(f"{day}_by")
    ]
    if not week:
        raise ValueError(_("Give a leaving time for at least one day."))
    return preferences.with_week(tuple(week))


def read_holiday(fields: Fields, preferences: Preferences, zone: tzinfo, now: float) -> Preferences:
    if not fields.get("until"):
        return replace(preferences, paused_until=0)
    day = _field(fields, "until", _("Back on"), date.fromisoformat)
    if not 2000 < day.year < 2200 or not now < TimeOfDay(0).on(day, zone) <= now + 366 * 86_400:
        raise ValueError(_("Back on: choose a day within the next year."))
    return replace(preferences, paused_until=TimeOfDay(0).on(day, zone))


def read_units(fields: Fields, preferences: Preferences) -> Preferences:
    per_kwh = float(_field(fields, "per_kwh", _("Distance on a kWh"), parse_number))
    for unit in ("kWh", "km", "miles"):
        if fields.get("unit") == unit and 1 <= per_kwh <= 20:
            return replace(preferences, unit=unit, distance_per_kwh=per_kwh)
    raise ValueError(_("Choose kWh, km or miles, and a distance on a kWh from 1 to 20."))


def _wishes(fields: Fields, preferences: Preferences, prefix: str, place: str) -> dict[str, int]:
    def energy(text: str) -> int:
        wh = 1000 * float(parse_number(text or "0")) / preferences.shown(1000)
        if not 0 <= wh <= 1000 * MAX_KWH:
            most = digits(preferences.shown(1000 * MAX_KWH), "g")
            raise RangeError(_("give 0 to {most} {unit}", most=most, unit=_(preferences.unit)))
        return round(wh)

    def price(text: str) -> int:
        return int(Amount.parse(text or "0"))

    wishes = {
        "must_wh": _field(fields, f"{prefix}must", place + _("I must have"), energy),
        "must_price": _field(fields, f"{prefix}must_price", place + _("At up to"), price),
        "extra_wh": _field(fields, f"{prefix}extra", place + _("More if it is cheap"), energy),
        "extra_price": _field(fields, f"{prefix}extra_price", place + _("If at most"), price),
    }
    if wishes["extra_wh"] and wishes["extra_price"] > wishes["must_price"]:
        raise ValueError(
            place + _("The limit for more cannot be above the limit for what you must have.")
        )
    return wishes


def _percent(fields: Fields, name: str, label: str) -> int | None:
    text = fields.get(name, "").strip().replace(",", ".")
    try:
        return parse_percent(text) if text else None
    except ValueError:
        raise ValueError(_("{field}: give a number from 0 to 100.", field=label)) from None


def _field(fields: Fields, name: str, label: str, parse: Callable[[str], T]) -> T:
    try:
        # A Japanese keyboard types full-width digits.
        return parse(unicodedata.normalize("NFKC", fields.get(name, "")).strip().replace(",", "."))
    except RangeError as error:
        advice = str(error)
    except ValueError:
        advice = _(_EXPECTED.get(parse, mark("give a number such as 12.5")))
    raise ValueError(_("{field}: {advice}.", field=label, advice=advice))
