"""Expected arrivals: in one future, each household repeats one of its last seven days.

An echo belongs to its household and is left out with it. For that to be enough, which of the
*others'* reports are echoed for pricing must depend on nothing but those reports and the time.
"""

import math
import zlib
from collections.abc import Iterable
from dataclasses import replace

from aggregator.mechanism.types import Forecast, Outlook, Report

DAYS = 7
DAYS_AHEAD = 2
ENOUGH_REPORTS = 20_000
"""Futures times recent reports. A large market's days are so alike that one future will do."""


def echo_forecast(past: Iterable[Report], outlook: Outlook) -> Forecast:
    """A `Forecaster`."""
    day = outlook.slots_per_day
    recent = [each for each in past if each.arrival > outlook.slot - DAYS * day]
    offsets = [zlib.crc32(each.household.encode(errors="replace")) for each in recent]
    near = _until(outlook, outlook.slot + DAYS_AHEAD * day)
    priced = _echoes(recent, offsets, near, DAYS, 0)
    # A slot with no echoes only looks empty, so they must cover every slot that can be planned.
    outlook = _until(outlook, max([near.arrivals_end - 1, *(each.departure for each in recent)]))
    # A young market has fewer days to draw on. Only the scheduler may know its age or its size,
    # because a household could change either.
    oldest = min((each.arrival for each in recent), default=outlook.slot)
    days = max(1, math.ceil((outlook.slot - oldest) / day))
    futures = [
        priced
        if (outlook, days, turn) == (near, DAYS, 0)
        else _echoes(recent, offsets, outlook, days, turn)
        for turn in range(max(1, min(days, ENOUGH_REPORTS // (len(recent) + 1))))
    ]
    return Forecast(priced, futures if any(futures) else ())


def _until(outlook: Outlook, last_arrival: int) -> Outlook:
    return replace(outlook, arrivals_end=min(outlook.arrivals_end, last_arrival + 1))


def _echoes(
    recent: list[Report], offsets: list[int], outlook: Outlook, days: int, turn: int
) -> list[Report]:
    """Over `days` turns, every report of the last `days` is echoed into each day once."""
    day, period = outlook.slots_per_day, days * outlook.slots_per_day
    now, end, echoes = outlook.slot, outlook.arrivals_end, []
    for report, offset in zip(recent, offsets, strict=True):
        arrival = report.arrival + day * (1 + (offset + turn) % days)
        while arrival < end and report.arrival > now - period:
            if arrival > now:
                departure = min(arrival + report.departure - report.arrival, outlook.end_slot - 1)
                echoes.append(
                    Report(
                        report.id, report.household, arrival, departure, report.values, report.rate
                    )
                )
            arrival += period
    return echoes
