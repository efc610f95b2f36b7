"""What `prices` and `costs` print."""

from collections import Counter
from collections.abc import Iterator, Mapping
from datetime import UTC, tzinfo
from decimal import Decimal
from statistics import fmean

from rich.table import Table

from aggregator.costs.readers import PriceFile
from aggregator.costs.series import DAY, OPEN_END
from aggregator.mechanism import CostCurve
from protocol.money import share, show, to_decimal
from protocol.terms import Terms
from service.local_time import iso_utc, show_time
from service.terminal import table

CHART_COLUMNS, CHART_ROWS = 64, 6

_EIGHTHS = " ▁▂▃▄▅▆▇█"


def price_records(file: PriceFile) -> list[dict[str, object]]:
    return [
        {"start": iso_utc(start), "end": iso_utc(end), "price_per_kwh": Decimal(f"{price:f}") + 0}
        for start, end, price in file.series.intervals
    ]


def price_summary(file: PriceFile) -> Iterator[str]:
    series, intervals = file.series, file.series.intervals
    zone, prices = series.zone or UTC, [each.price for each in intervals]
    lengths = Counter((end - start) // 60 for start, end, _ in intervals if end != OPEN_END)
    counts = [f"{n:,} of {size} min" for size, n in lengths.most_common(5)]
    until = show_time(intervals[-1].end, zone)
    if intervals[-1].end == OPEN_END:
        until, counts = "further notice", [*counts, "1 with no end"]
    yield f"Format     {file.format}"
    yield f"Column     {file.column}"
    yield f"Unit       {file.unit}"
    yield f"Span       {show_time(intervals[0].start, zone)} to {until}, {zone}"
    yield "Intervals  " + ", ".join(counts)
    yield f"Gaps       {len(series.gaps) or 'none'}"
    low, mean, high = float(min(prices)), fmean(prices), float(max(prices))
    yield f"Per kWh    {low:.4g} to {high:.4g}, mean {mean:.4g} {series.currency or ''}"
    yield ""
    yield from _chart(file, zone)


def _chart(file: PriceFile, zone: tzinfo) -> Iterator[str]:
    series = file.series
    start = series.intervals[0].start
    last = series.intervals[-1]
    span = (last.start + DAY if last.end == OPEN_END else last.end) - start
    edges = [start + span * column // CHART_COLUMNS for column in range(CHART_COLUMNS + 1)]
    parts = map(series.between, edges, edges[1:])
    means = [fmean(each.price for each in part) if part else None for part in parts]
    known = [mean for mean in means if mean is not None]
    low, high = min(known), max(known)
    heights = [
        m if m is None else 1 + round((8 * CHART_ROWS - 1) * (m - low) / (high - low or 1))
        for m in means
    ]
    for row in reversed(range(CHART_ROWS)):
        label = {CHART_ROWS - 1: f"{high:.3g}", 0: f"{low:.3g}"}.get(row, "")
        bars = ("?" if h is None else _EIGHTHS[max(0, min(8, h - 8 * row))] for h in heights)
        yield f"{label:>9} │{''.join(bars)}"
    yield f"{'':11}{show_time(start, zone):<{CHART_COLUMNS - 16}}{show_time(start + span, zone)}"


def cost_records(
    curves: Mapping[int, CostCurve], terms: Terms, units: int
) -> list[dict[str, object]]:
    return [
        {
            "start": iso_utc(terms.start_of(slot)),
            "end": iso_utc(terms.start_of(slot + 1)),
            "costs": [to_decimal(cost) for cost in curve.first(units)[: curve.limit].tolist()],
            "costs_per_kwh": [to_decimal(cost) for cost in _per_kwh(curve, terms, units)],
            "limit": curve.limit,
            "published": curve.published,
        }
        for slot, curve in curves.items()
    ]


def cost_table(curves: Mapping[int, CostCurve], terms: Terms, units: int, zone: tzinfo) -> Table:
    rows = []
    for slot, curve in curves.items():
        costs = [show(c, terms.currency, 2) for c in _per_kwh(curve, terms, units)]
        start = show_time(terms.start_of(slot), zone, "%a %d %H:%M")
        limit = "" if curve.limit is None else curve.limit
        rows.append(
            (
                start,
                *costs,
                *"-" * (units - len(costs)),
                limit,
                "" if curve.published else "estimate",
            )
        )
    headings = ("Slot", *(f">Unit {n}" for n in range(1, units + 1)), ">Limit", "")
    return table(
        headings, rows, f"{terms.currency} per kWh, for each unit of {terms.unit_wh / 1000:g} kWh"
    )


def _per_kwh(curve: CostCurve, terms: Terms, units: int) -> list[int]:
    return [share(cost, 1000, terms.unit_wh) for cost in curve.first(units)[: curve.limit].tolist()]
