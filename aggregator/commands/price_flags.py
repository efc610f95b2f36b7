"""The flags that settle what a price file leaves open, for every command that reads one."""

from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from aggregator.tables.stamps import DateOrder
from aggregator.tables.table import DecimalMark
from protocol.parsing import InputError
from service.local_time import parse_zone

Column = Annotated[
    str | None, typer.Option(help="The price's heading, an area, or both with a comma.")
]
Timezone = Annotated[str | None, typer.Option(help="For times that do not say, as Europe/Oslo.")]
Unit = Annotated[str | None, typer.Option(help="Such as kWh, MWh, p/kWh or EUR/MWh.")]
Order = Annotated[DateOrder | None, typer.Option(help="For dates such as 01/02/2024.")]
Decimal = Annotated[DecimalMark | None, typer.Option(help="For numbers such as 1,234.")]


def zone_flag(name: str | None) -> ZoneInfo | None:
    try:
        return parse_zone(name) if name else None
    except ValueError as error:
        raise InputError(f"--timezone: {error}") from None
