"""ENTSO-E's day-ahead price document (type A44), as a table."""

import re
from collections.abc import Iterator
from datetime import datetime
from xml.etree.ElementTree import Element, ParseError, fromstring

from aggregator.costs.readers.errors import NothingPublishedError
from aggregator.tables.grid import MAX_ROWS, Row
from aggregator.tables.stamps import HOUR
from aggregator.tables.table import Table
from protocol.parsing import InputError

_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_DAY_AHEAD = ("A01", "")
_CURVE_WITH_OMISSIONS = "A03"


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
    is_publication = root.tag.endswith("Publication_MarketDocument")
    if not is_publication or _text(root, "type") not in ("A44", ""):
        raise InputError("this XML is not an ENTSO-E price document (A44)")

    every = root.findall("{*}TimeSeries")
    series = [s for s in every if _text(s, "contract_MarketAgreement.type") in _DAY_AHEAD]
    notes = [] if series else ["It holds no day-ahead prices, so another auction's were read."]
    periods = [
        (each, period, _starts(period))
        for each in series or every
        for period in each.findall("{*}Period")
    ]
    if sum(len(starts) for *_, starts in periods) > MAX_ROWS:
        raise InputError(f"too large: more than {MAX_ROWS:,} intervals")
    # Before sequences were numbered, a second auction showed only as another resolution.
    hourly = {start for *_, starts in periods if starts.step == HOUR for start in starts}
    rows: list[Row] = []
    for each, period, starts in periods:
        second = starts.step < HOUR and starts.start in hourly
        sequence = _text(each, _SEQUENCE) or ("2" if second else "1")
        energy = _text(each, "price_Measure_Unit.name") or "MWh"
        unit = f"{_text(each, 'currency_Unit.name')}/{energy}"
        labels = [unit, _text(each, "in_Domain.mRID"), f"Sequence {sequence}"]
        for start, price in _prices(period, starts, _text(each, "curveType")):
            times = [f"{start}000".zfill(13), f"{start + starts.step}000".zfill(13)]
            rows.append(Row(len(rows) + 1, [*times, price, *labels]))
    return Table(["start", "end", "price.amount", "unit", "Area", "Sequence"], rows, notes=notes)


def _prices(period: Element, starts: range, curve: str) -> Iterator[tuple[int, str]]:
    points: dict[int, str] = {}
    for point in period.findall("{*}Point"):
        fields = {child.tag.rpartition("}")[2]: (child.text or "").strip() for child in point}
        position = fields.get("position", "")
        if not re.fullmatch(r"\d{1,7}", position) or not 1 <= int(position) <= len(starts):
            raise InputError(f"position {position[:20]!r} is outside its period of {len(starts)}")
        amount = fields.get("price.amount", "")
        if points.setdefault(int(position), amount) != amount:
            raise InputError(f"position {position} has two prices in one period")
    price = ""
    for number, start in enumerate(starts, 1):
        price = points.get(number, price if curve == _CURVE_WITH_OMISSIONS else "")
        yield start, price


def _starts(period: Element) -> range:
    resolution = re.fullmatch(r"PT([1-9]\d{0,3})([MH])", _text(period, "resolution"))
    if not resolution:
        raise InputError(f"resolution {_text(period, 'resolution')[:20]!r} is not one like PT15M")
    try:
        start, end = (_moment(_text(period, f"timeInterval/{side}")) for side in ("start", "end"))
    except ValueError:
        raise InputError("a Period's timeInterval is not in UTC, as 2024-05-31T22:00Z") from None
    return range(start, end, int(resolution[1]) * (60 if resolution[2] == "M" else HOUR))


def _moment(text: str) -> int:
    return int(datetime.fromisoformat(text.rstrip("Z") + "Z").timestamp())


def _text(element: Element, path: str) -> str:
    return element.findtext("/".join(f"{{*}}{name}" for name in path.split("/")), "").strip()
