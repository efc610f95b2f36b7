"""The replay as one HTML page that needs nothing else."""

import heapq
from datetime import datetime, tzinfo

from protocol.money import MILLION
from service.local_time import show_time
from service.web.charts import line_chart
from service.web.templates import environment
from simulation.replay.answer import answer, short_by_driver
from simulation.replay.comparison import Comparison, Totals
from simulation.replay.session_log import SessionLog
from simulation.replay.street import DAY, HOUR, LONGEST_STAY, QUARTER

BUSIEST = 200
"""Quarter hours."""


def render(
    log: SessionLog, found: Comparison, zone: tzinfo, currency: str, **labels: object
) -> str:
    start, end = found.stays[0].plugged_at, max(each.left_at for each in found.stays)
    days = (end - start) // DAY + 1
    totals = [found.rows[key] for key in ("at_once", "own_cheapest", "fairplug", "optimum")]
    return (
        environment("simulation.replay")
        .get_template("report.html")
        .render(
            log=log,
            totals=totals,
            setting=found.setting,
            findings=answer(found, currency),
            short=short_by_driver(found.rows["fairplug"]),
            currency=currency or "in the prices' currency",
            span=" to ".join(show_time(moment, zone, "%d %b %Y") for moment in (start, end)),
            logged_kwh=sum(each.wh for each in log.sessions) / 1000,
            long_stays=sum(s.left_at - s.plugged_at > LONGEST_STAY for s in log.sessions),
            per_kwh={
                name: getattr(found.setting, name) / MILLION
                for name in ("value", "standard_rate", "extra_car_cost")
            },
            by_hour=line_chart(
                {each.name: _by_hour(each, zone, days) for each in totals},
                {hour: f"{(hour + 12) % 24:02}:00" for hour in range(0, 24, 4)},
            ),
            busiest=line_chart(
                {each.name: _busiest(each) for each in totals},
                {rank - 1: f"{rank}" for rank in (1, 50, 100, 150, BUSIEST)},
            ),
            **labels,
        )
    )


def _by_hour(totals: Totals, zone: tzinfo, days: int) -> list[float]:
    """Mean kW, from noon to noon."""
    kw = [0.0] * 24
    for quarter, wh in totals.load.items():
        kw[(datetime.fromtimestamp(quarter * QUARTER, zone).hour - 12) % 24] += wh / 1000 / days
    return kw


def _busiest(totals: Totals) -> list[float]:
    loads = heapq.nlargest(BUSIEST, [*totals.load.values(), *[0.0] * BUSIEST])
    return [round(wh * HOUR / QUARTER / 1000, 2) for wh in loads]
