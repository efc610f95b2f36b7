"""What each publisher's files leave unsaid. To add a format, add an entry."""

import re
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

from aggregator.costs.readers.units import Unit
from aggregator.tables.stamps import DateOrder
from aggregator.tables.table import Table, fold


@dataclass(frozen=True)
class Publisher:
    name: str
    pattern: str
    """What its headings match, once they are in lower case and joined with `|`."""
    unit: Unit = field(default_factory=Unit)
    zone: ZoneInfo | None = None
    order: DateOrder | None = None
    column: str | None = None
    """The price to take when the user names none."""
    missing_headings: tuple[str, ...] = ()
    """For files that have none."""


_PER_MWH = Unit("MWh", False)
_PER_KWH = Unit("kWh", False)
_PENCE = Unit("kWh", True, "GBP")

PLAIN = Publisher(
    "plain start,price table", r"^(start\|(end\|)?price|price\|start)\b(?! )", _PER_KWH
)
PUBLISHERS = (
    Publisher(
        "JEPX spot summary",
        "時刻コード",
        Unit("kWh", False, "JPY"),
        ZoneInfo("Asia/Tokyo"),
        column="システムプライス",
    ),
    Publisher("ENTSO-E export", r"(^|\|)mtu\b", _PER_MWH, order="dmy", column="day-ahead"),
    Publisher("ENTSO-E document A44", r"\|price\.amount\|", _PER_MWH),
    Publisher(
        "SMARD",
        r"auflösung|(original|calculated) resolution"
        r"|(deutschland|germany)/luxemb|^datum von.*€/mwh",
        zone=ZoneInfo("Europe/Berlin"),
    ),
    Publisher("Nord Pool", r"deliverystart.*deliveryend|delivery start \(cet\)", _PER_MWH),
    Publisher("Octopus Energy", "value_(inc|exc)_vat", _PENCE, column="value_inc_vat"),
    Publisher("aWATTar", r"start_timestamp.*marketprice|marketprice.*start_timestamp", _PER_MWH),
    Publisher("Energi Data Service", r"(spot|dayahead)price(dkk|eur)", _PER_MWH),
    Publisher("Tibber", r"(^|\|)startsat(\||$)", _PER_KWH, column="total"),
    PLAIN,
)
_ENERGY_STATS = Publisher(
    "Octopus Agile, from energy-stats.uk",
    "",
    _PENCE,
    missing_headings=("UTC", "UK time", "Region code", "Region", "Price"),
)
_UNKNOWN = Publisher("table of times and prices", "")


def recognise(table: Table) -> Publisher:
    headings = "|".join(map(fold, table.headings))
    row = "|".join(table.rows[0].cells[1:4])
    if headings.startswith("column 1|") and re.fullmatch(r"(?i)\d?\d:\d\d(:00)?\|[a-p]\|\D+", row):
        return _ENERGY_STATS
    return next((each for each in PUBLISHERS if re.search(each.pattern, headings)), _UNKNOWN)
