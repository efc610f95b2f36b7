"""The replay as one HTML page that needs nothing else."""

from collections.abc import Sequence
from datetime import datetime, tzinfo

from protocol.money import MILLION
from service.local_time import show_time
from service.web.charts import line_chart
from service.web.templates import environment
from simulation.replay.comparison import Totals
from simulation.replay.session_log import SessionLog
from simulation.replay.strategies import HOUR, LONGEST_STAY, Setting

BUSIEST_HOURS = 100


def render(
    log: SessionLog, totals: Sequence[Totals], setting: Setting, zone: tzinfo, **labels: object
) -> str:
    start = min(each.plugged_at for each in log.sessions)
    end = max(each.plugged_at for each in log.sessions)
    days = (end - start) // (24 * HOUR) + 1
    busiest = {
        each.name: [wh / 1000 for wh in sorted([*each.load.values(), *[0] * BUSIEST_HOURS])[::-1]]
        for each in totals
    }
    return (
        environment("simulation.replay")
        .get_template("report.html")
        .render(
            log=log,
            totals=totals,
            span=" to ".join(show_time(moment, zone, "%d %b %Y") for moment in (start, end)),
            logged_kwh=sum(each.wh for each in log.sessions) / 1000,
            long_stays=sum(s.left_at - s.plugged_at > LONGEST_STAY * HOUR for s in log.sessions),
            per_kwh={
                name: getattr(setting, name) / MILLION
                for name in ("value", "standard_rate", "extra_car_cost")
            },
            charger_kw=setting.charger_w / 1000,
            by_hour=line_chart(
                {each.name: _by_hour(each, zone, days) for each in totals},
                {hour: f"{(hour + 12) % 24:02}:00" for hour in range(0, 24, 4)},
            ),
            busiest=line_chart(
                {name: kw[:BUSIEST_HOURS] for name, kw in busiest.items()},
                {rank - 1: f"{rank}" for rank in (1, 25, 50, 75, 100)},
            ),
            **labels,
        )
    )


def _by_hour(totals: Totals, zone: tzinfo, days: int) -> list[float]:
    """Mean kW, from noon to noon."""
    kw = [0.0] * 24
    for slot, wh in totals.load.items():
        kw[(datetime.fromtimestamp(slot * HOUR, zone).hour - 12) % 24] += wh / 1000 / days
    return kw
