"""The `invoices` section of the settings."""

from typing import Annotated

from msgspec import Meta
from msgspec.structs import astuple

from protocol.money import MILLION, Amount
from service.language import Language
from service.settings import Section

MAX_TEXT = 500
MAX_LINES = 10

Text = Annotated[str, Meta(max_length=MAX_TEXT)]


class Issuer(Section, frozen=True, kw_only=True):
    name: Text
    address: Text
    tax_id: Text = ""

    def __post_init__(self) -> None:
        if not (self.name.strip() and self.address.strip()):
            raise ValueError("`name` and `address` must not be empty")
        if any(len(each.splitlines()) > MAX_LINES for each in astuple(self)):
            raise ValueError(f"each may have at most {MAX_LINES} lines")


class InvoiceSettings(Section, frozen=True, kw_only=True):
    issuer: Issuer
    vat_percent: Amount
    payment: Text = ""
    language: Language = "en"

    def __post_init__(self) -> None:
        if not 0 <= self.vat_percent <= 100 * MILLION:
            raise ValueError("vat_percent: expected 0 to 100")
