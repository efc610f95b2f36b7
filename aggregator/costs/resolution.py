"""A slot has one price, so cars cannot follow a change within it. The operator is told."""

from collections.abc import Callable, Iterable

import structlog

_SHORTER_SLOT_MINUTES = (30, 15)

log = structlog.get_logger()


class Resolution:
    def __init__(
        self, market: str, slot_minutes: int, price_changes: Callable[[int], Iterable[int]]
    ) -> None:
        """`price_changes` gives, for a time, the moments from then on at which the price moves."""
        self._market, self._slot_minutes, self._price_changes = market, slot_minutes, price_changes
        self._logged = False

    def notice(self, now: int) -> str | None:
        changes = list(self._price_changes(now))
        if _on_boundaries(changes, self._slot_minutes):
            return None
        found = (
            f"The prices are finer than the {self._slot_minutes}-minute slots,"
            " so cars cannot pick the cheaper part of a slot."
        )
        shortest = _SHORTER_SLOT_MINUTES[-1]
        if self._slot_minutes == shortest:
            return f"{found} `slot_minutes` cannot be less than {shortest}."
        fitting = (each for each in _SHORTER_SLOT_MINUTES if _on_boundaries(changes, each))
        return (
            f"{found} Set `slot_minutes: {next(fitting, shortest)}`. Once a market has run,"
            " that needs a new market name, and its chargers enrolled under new names."
        )

    def log_once(self, now: int) -> None:
        if not self._logged and (notice := self.notice(now)):
            log.warning("prices and slots differ", market=self._market, note=notice)
            self._logged = True


def _on_boundaries(moments: Iterable[int], slot_minutes: int) -> bool:
    return all(moment % (60 * slot_minutes) == 0 for moment in moments)
