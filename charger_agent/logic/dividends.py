"""The household's dividends. A welcome brings two months, and the charger keeps the rest."""

from collections.abc import Iterable

from msgspec import Struct

from protocol.messages import Dividend

KEPT_MONTHS = 13


class Dividends(Struct, frozen=True):
    months: tuple[Dividend, ...] = ()
    """The latest first."""

    def updated(self, received: Iterable[Dividend]) -> "Dividends":
        known = {each.month: each for each in (*self.months, *received)}
        return Dividends(tuple(known[month] for month in sorted(known, reverse=True)[:KEPT_MONTHS]))
