"""ENTSO-E's day-ahead price document (type A44), as a table."""

import re
from collections.abc import Iterator
from datetime import datetime
from xml.etree.ElementTree import Element, ParseError, fromstring

from aggregator.tables.grid import MOST_ROWS, Row
from aggregator.tables.table import Table
from protocol.parsing import InputError

_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_DAY_AHEAD = ("A01", "")
_CURVE_WITH_OMISSIONS = "A03"


class NothingPublishedError(InputError):
    """The publisher answered, and has no prices for that time."""


def a44_table(text: str) -> Table:
    # Entities can only be declared here, so this one check stops every entity bomb.
    if "<!DOCTYPE" in text:
        raise InputError("XML with a DOCTYPE or entities is refused: price documents have none")
    try:
        root = fromstring(text.lstrip())
    except (ParseError, ValueError) as error:
        raise InputError(f"not valid XML: {error}") from None
    if root.tag.endswith("Acknowledgement_MarketDocument"):
        reason = _text(root, "Reason/text")[:200]
        kind = NothingPublishedError if reason.lower().startswith("no matching") else InputError
        raise kind(f"ENTSO-E sent no prices: {reason}")
    if not root.tag.endswith("Publication_MarketDocument") or _text(root, "type") not in (
        "A44",
        "",
    ):
        raise InputError("this XML is not an ENTSO-E price document (A44)")

    series = root.findall("{*}TimeSeries")
    series = [
        s for s in series if _text(s, "contract_MarketAgreement.type") in _DAY_AHEAD
    ] or series
    periods = [(each, period) for each in series for period in each.findall("{*}Period")]
    if sum(len(_starts(period)) for _, period in periods) > MOST_ROWS:
        raise InputError(f"too large: more than {MOST_ROWS:,} intervals")
    # Before sequences were numbered, a second auction showed only as another resolution.
    hourly = {_starts(period).start for _, period in periods if _starts(period).step == 3600}
    rows: list[Row] = []
    for each, period in periods:
        starts = _starts(period)
        sequence = _text(each, _SEQUENCE) or str(
            1 + (starts.step < 3600 and starts.start in hourly)
        )
        unit = (
            f"{_text(each, 'currency_Unit.name')}/{_text(each, 'price_Measure_Unit.name') or 'MWh'}"
        )
        labels = [unit, _text(each, "in_Domain.mRID"), f"Sequence {sequence}"]
        for start, price in _prices(period, starts, _text(each, "curveType")):
            times = [f"{start}000".zfill(13), f"{start + starts.step}000".zfill(13)]
            rows.append(Row(len(rows) + 1, [*times, price, *labels]))
    return Table(["start", "end", "price.amount", "unit", "Area", "Sequence"], rows)


def _prices(period: Element, starts: range, curve: str) -> Iterator[tuple[int, str]]:
    points = {}
    for point in period.findall("{*}Point"):
        fields = {child.tag.rpartition("}")[2]: (child.text or "").strip() for child in point}
        position = fields.get("position", "")
        if not re.fullmatch(r"\d{1,7}", position) or not 1 <= int(position) <= len(starts):
            raise InputError(f"position {position[:20]!r} is outside its period of {len(starts)}")
        points[int(position)] = fields.get("price.amount", "")
    price = ""
    for number, start in enumerate(starts, 1):
        price = points.get(number, price if curve == _CURVE_WITH_OMISSIONS else "")
        yield start, price


def _starts(period: Element) -> range:
    resolution = re.fullmatch(r"PT([1-9]\d{0,3})([MH])", _text(period, "resolution"))
    if not resolution:
        raise InputError(f"resolution {_text(period, 'resolution')[:20]!r} is not one like PT15M")
    try:
        start, end = (
            int(
                datetime.fromisoformat(
                    _text(period, f"timeInterval/{side}").rstrip("Z") + "Z"
                ).timestamp()
            )
            for side in ("start", "end")
        )
    except ValueError:
        raise InputError("a Period's timeInterval is not in UTC, as 2024-05-31T22:00Z") from None
    return range(start, end, int(resolution[1]) * (60 if resolution[2] == "M" else 3600))


def _text(element: Element, path: str) -> str:
    return element.findtext("/".join(f"{{*}}{name}" for name in path.split("/")), "").strip()
