"""The prices of the paper's day, for the demo and the study."""

from datetime import date
from decimal import Decimal
from zoneinfo import ZoneInfo

from aggregator.costs.series import Interval, PriceSeries
from service.local_time import TimeOfDay

# The Japan Electric Power Exchange's system price on 5 June 2013: yen a kWh, by half hour.
_PAPER_DAY = """
    14.68 13.00 12.95 12.95 13.00 13.00 13.00 13.57 13.57 13.01 13.00 13.00 13.00 13.00 14.45 14.75
    15.11 15.65 16.57 17.35 17.80 18.62 20.43 20.21 16.64 16.64 20.21 20.67 21.22 21.31 21.22 23.00
    23.00 21.54 17.80 17.80 17.80 17.80 17.66 17.66 16.73 15.66 14.38 14.27 15.65 15.65 15.40 15.11
"""


def paper_prices() -> PriceSeries:
    """The paper's day, repeated as in the paper, for a month."""
    zone = ZoneInfo("Asia/Tokyo")
    midnight = TimeOfDay(0).on(date(2013, 6, 5), zone)
    intervals = [
        Interval(midnight + 1800 * i, midnight + 1800 * (i + 1), Decimal(price))
        for i, price in enumerate(30 * _PAPER_DAY.split())
    ]
    return PriceSeries(intervals, "JPY", zone)
