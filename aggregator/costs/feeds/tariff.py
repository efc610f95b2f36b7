"""A fixed weekly time-of-use tariff in local time."""

from collections.abc import Sequence
from datetime import datetime, tzinfo

from aggregator.costs.series import Interval, PriceSeries
from protocol.money import Amount, to_decimal
from service.local_time import DAY_NAMES, Days, TimeOfDay
from service.settings import Section

_STEP_MINUTES = 5
_WEEK_MINUTES = 7 * 1440


class Band(Section, frozen=True, kw_only=True, rename={"start": "from", "end": "to"}):
    days: Days = Days(range(7))
    """The days on which it begins. It may run past midnight."""
    start: TimeOfDay = TimeOfDay(0)
    end: TimeOfDay = TimeOfDay(1440)
    price: Amount

    def __post_init__(self) -> None:
        if self.start % _STEP_MINUTES or self.end % _STEP_MINUTES:
            raise ValueError(f"`from` and `to` must be multiples of {_STEP_MINUTES} minutes")


def week_of_prices(bands: Sequence[Band]) -> dict[int, int]:
    """By minute of the week. A later band overrides an earlier one."""
    week = {}
    for band in bands:
        length = (band.end - band.start) % 1440 or 1440
        for start in (1440 * day + band.start for day in band.days):
            for minute in range(start, start + length, _STEP_MINUTES):
                week[minute % _WEEK_MINUTES] = int(band.price)
    for minute in range(0, _WEEK_MINUTES, _STEP_MINUTES):
        if minute not in week:
            when = f"{DAY_NAMES[minute // 1440]} {minute % 1440 // 60:02}:{minute % 60:02}"
            raise ValueError(f"tariff: no band covers {when}")
    return week


def tariff_prices(bands: Sequence[Band], zone: tzinfo, start: int, end: int) -> PriceSeries:
    week, step = week_of_prices(bands), 60 * _STEP_MINUTES
    intervals: list[Interval] = []
    for moment in range(start // step * step, end, step):
        local = datetime.fromtimestamp(moment, zone)
        price = to_decimal(week[1440 * local.weekday() + 60 * local.hour + local.minute])
        since = intervals.pop().start if intervals and intervals[-1].price == price else moment
        intervals.append(Interval(since, moment + step, price))
    return PriceSeries(intervals)
