"""What each publisher's files leave unsaid. To add a format, add an entry."""

import re
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

from aggregator.costs.readers.units import Unit
from aggregator.tables.stamps import DateOrder
from aggregator.tables.table import Table, fold
from aggregator.tables.times import Marks


@dataclass(frozen=True)
class Publisher:
    name: str
    pattern: str
    """What its headings match, in lower case and joined with `|`. After `\\n` comes the title."""
    unit: Unit = field(default_factory=Unit)
    zone: ZoneInfo | None = None
    """It overrides the user's. One that keeps standard time all year is like Etc/GMT+5."""
    order: DateOrder | None = None
    column: str | None = None
    """The price to take when the user names none."""
    missing_headings: tuple[str, ...] = ()
    """For files that have none."""
    marks: Marks = "starts"
    note: str = ""
    """What the user would not expect."""


def _all_of(*patterns: str) -> str:
    """In any order."""
    return "^" + "".join(f"(?=.*{pattern})" for pattern in patterns)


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
    Publisher(
        "Octopus Energy", "value.?(inc|exc).?vat", _PENCE, column="value_inc_vat", marks="changes"
    ),
    Publisher(
        "aWATTar",
        r"start_timestamp.*marketprice|marketprice.*start_timestamp",
        _PER_MWH,
        column="marketprice",
    ),
    Publisher("Energi Data Service", r"(spot|dayahead)price(dkk|eur)", _PER_MWH),
    Publisher("Tibber", r"(^|\|)startsat(\||$)", _PER_KWH, column="total"),
    Publisher("Energy-Charts", _all_of("unix.?seconds", r"\bprice\b"), _PER_MWH),
    Publisher(
        "Home Assistant history",
        _all_of("entity.?id", "last.?(changed|updated)"),
        column="state",
        marks="changes",
    ),
    Publisher(
        "PJM",
        "datetime.?beginning.?ept",
        Unit("MWh", False, "USD"),
        order="mdy",
        column="total_lmp",
    ),
    Publisher(
        "AEMO",
        _all_of("settlement.?date", r"\brrp\b"),
        Unit("MWh", False, "AUD"),
        ZoneInfo("Australia/Brisbane"),
        column="RRP",
        marks="ends",
        note="AEMO's times are the ends of periods, in UTC+10 all year.",
    ),
    Publisher(
        "IESO",
        r"\bhoep\b",
        Unit("MWh", False, "CAD"),
        ZoneInfo("Etc/GMT+5"),
        column="HOEP",
        note="IESO's hours are in standard time, UTC-5, all year.",
    ),
    Publisher(
        "OMIE marginal prices",
        r"^column 1\|.*\nmarginalpdbc",
        Unit("MWh", False, "EUR"),
        ZoneInfo("Europe/Madrid"),
        column="Spain",
        missing_headings=("Date", "Month", "Day", "Period", "Portugal", "Spain"),
        note="OMIE's two prices are taken to be Portugal's and then Spain's, the default.",
    ),
    Publisher("OMIE", r"\nomie\b", zone=ZoneInfo("Europe/Madrid"), order="dmy"),
    Publisher(
        "Red Eléctrica PVPC",
        _all_of(r"\bd[ií]a\b", r"\bpcb\b"),
        Unit("MWh", False, "EUR"),
        ZoneInfo("Europe/Madrid"),
        "dmy",
    ),
    PLAIN,
)
_ENERGY_STATS = Publisher(
    "Octopus Agile, from energy-stats.uk",
    "",
    _PENCE,
    missing_headings=("UTC", "UK time", "Region code", "Region", "Price"),
)
UNKNOWN = Publisher("table of times and prices", "")


def recognise(table: Table) -> Publisher:
    headings = "|".join(map(fold, table.headings))
    row = "|".join(table.rows[0].cells[1:4])
    if headings.startswith("column 1|") and re.fullmatch(r"(?i)\d?\d:\d\d(:00)?\|[a-p]\|\D+", row):
        return _ENERGY_STATS
    titled = f"{headings}\n{fold(table.title)}"
    for each in PUBLISHERS:
        if re.search(each.pattern, titled if r"\n" in each.pattern else headings):
            return each
    return UNKNOWN
