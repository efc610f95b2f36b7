"""An invoice holds all that it shows, so that nothing which changes later can change it."""

from calendar import monthrange
from datetime import date, datetime
from decimal import Decimal
from typing import Literal
from zoneinfo import ZoneInfo

from msgspec import Struct

from protocol.money import MILLION, decimals, share, show
from service.language import Language


class Party(Struct, frozen=True, kw_only=True):
    name: str
    address: str
    tax_id: str = ""
    email: str = ""


class Item(Struct, frozen=True, kw_only=True):
    kind: Literal["stay", "correction", "dividend"]
    amount: int
    """Gross, in millionths that make whole minor units. A credit is negative."""
    charger: str = ""
    label: str = ""
    reference: str
    """The session, or a dividend's month."""
    plugged_at: int = 0
    at: int = 0
    """When the car left, or the correction was made."""
    wh: int = 0
    reason: str = ""
    corrects: int | None = None
    """The number of the earlier invoice that has a corrected stay."""


class Invoice(Struct, frozen=True, kw_only=True):
    number: int | None
    """A draft has none."""
    market: str
    household: str
    month: str
    timezone: str
    currency: str
    language: Language
    issued_at: int
    issuer: Party
    customer: Party
    payment: str
    vat_percent: Decimal
    items: tuple[Item, ...]
    vat: int
    total: int

    @property
    def net(self) -> int:
        return self.total - self.vat

    @property
    def file_name(self) -> str:
        if self.number is None:
            return f"draft-{self.month}-{self.market}-{self.household}.pdf"
        return f"invoice-{self.number:06}-{self.household}.pdf"

    def local(self, moment: int) -> datetime:
        return datetime.fromtimestamp(moment, ZoneInfo(self.timezone))

    def money(self, amount: int) -> Decimal:
        return Decimal(show(amount, self.currency))


def vat_within(gross: int, percent: int, currency: str) -> int:
    """`percent` is in millionths. It is rounded once, with halves away from zero."""
    minor_unit: int = MILLION // 10 ** decimals(currency)
    return share(gross // minor_unit, percent, 100 * MILLION + percent) * minor_unit


def period(month: str) -> tuple[date, date]:
    """The first and last day of a month such as `2024-05`."""
    first = date.fromisoformat(f"{month}-01")
    return first, first.replace(day=monthrange(first.year, first.month)[1])
