"""Documents in the publishers' formats, with prices of our own, and a short way to read them."""

from datetime import UTC

from aggregator.costs.readers import ReadOptions, parse_prices
from service.local_time import show_time


def read(text, encoding="utf-8", **options):
    return parse_prices(
        text if isinstance(text, bytes) else text.encode(encoding), ReadOptions(**options)
    )


def rows(file):
    """UTC time of day, minutes, and price."""
    return [
        (show_time(start, UTC, "%H:%M"), (end - start) // 60, float(price))
        for start, end, price in file.series.intervals
    ]


def period(start, end, minutes, points, sequence=None, curve="A03"):
    tag = "classificationSequence_AttributeInstanceComponent.position"
    listed = "".join(
        f"<Point><position>{position}</position><price.amount>{price}</price.amount></Point>"
        for position, price in points.items()
    )
    return (
        f"<TimeSeries>{f'<{tag}>{sequence}</{tag}>' * bool(sequence)}"
        f"<currency_Unit.name>EUR</currency_Unit.name><curveType>{curve}</curveType>"
        f"<Period><timeInterval><start>{start}</start><end>{end}</end></timeInterval>"
        f"<resolution>PT{minutes}M</resolution>{listed}</Period></TimeSeries>"
    )


def a44(*series):
    return (
        '<?xml version="1.0" encoding="utf-8"?><Publication_MarketDocument xmlns="urn:test">'
        f"<type>A44</type>{''.join(series)}</Publication_MarketDocument>"
    )
