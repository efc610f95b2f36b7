"""The ratchet: a price is the highest it has been (Eq. 1), and is fixed at its slot (Eq. 2).

It runs for every household whether or not a car is plugged in, so arriving late dodges no rise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from aggregator.mechanism.types import UNPRICED, Amounts


@dataclass
class Ratchet:
    """A column of prices for each slot, and a row for each unit a household can take in one."""

    first_slot: int
    next_slot: int
    """The first slot whose prices can still rise."""
    rates: dict[str | None, int] = field(default_factory=lambda: {None: 1})
    """The households in the order of their rows. `None` is the outsider."""
    prices: Amounts = field(default_factory=lambda: np.full((1, 0), UNPRICED, np.int64))
    _rows: dict[str | None, int] = field(init=False, repr=False)

    def __post_init__(self) -> None:
        self._rows, row = {}, 0
        for household, rate in self.rates.items():
            self._rows[household] = row
            row += rate

    def enrol(self, rates: dict[str | None, int]) -> None:
        """Add households, which start from the outsider's prices, or raise their rates."""
        if all(rate <= self.rates.get(household, 0) for household, rate in rates.items()):
            return
        merged = self.rates | {h: max(rate, self.rates.get(h, 0)) for h, rate in rates.items()}
        merged[None] = max(merged.values())
        blank = len(self.prices)
        sources: list[int] = []
        for household, rate in merged.items():
            # A known household gets blank rows, since the outsider's hold its own reports.
            model = household if household in self.rates else None
            known = range(self._rows[model], self._rows[model] + min(rate, self.rates[model]))
            sources += [*known, *[blank] * (rate - len(known))]
        padded = np.pad(self.prices, ((0, 1), (0, 0)), constant_values=UNPRICED)
        self.rates, self.prices = merged, padded[sources]
        self.__post_init__()

    def advance(self, offers: Amounts, published: Sequence[bool]) -> None:
        """Raise the prices from `next_slot` on to `offers`, and fix those of `next_slot`.

        A later slot's ratchet waits until its costs are published.
        """
        start = self.next_slot - self.first_slot
        end = start + offers.shape[1]
        if (missing := end - self.prices.shape[1]) > 0:
            self.prices = np.pad(self.prices, ((0, 0), (0, missing)), constant_values=UNPRICED)
        open_prices = self.prices[:, start:end]
        np.maximum(open_prices, offers, out=open_prices, where=np.array([True, *published[1:]]))
        self.next_slot += 1

    def forget_before(self, slot: int) -> None:
        if (count := min(slot, self.next_slot) - self.first_slot) > 0:
            self.first_slot += count
            self.prices = self.prices[:, count:]

    def window(
        self, household: str | None, first_slot: int, last_slot: int, rate: int
    ) -> list[int]:
        """A household's `rate` prices for each slot in turn; UNPRICED where it has none yet."""
        row, start = self.corner(household, first_slot, rate)
        slots = max(last_slot - first_slot + 1, 0)
        known: list[int] = self.prices[row : row + rate, start : start + slots].T.ravel().tolist()
        return known + [UNPRICED] * (slots * rate - len(known))

    def corner(self, household: str | None, first_slot: int, rate: int) -> tuple[int, int]:
        """The row and the column of `prices` at which a window begins."""
        if first_slot < self.first_slot:
            raise ValueError(f"the prices of slot {first_slot} have been forgotten")
        if rate > self.rates[household]:
            raise ValueError(f"{household} is enrolled at rate {self.rates[household]}, not {rate}")
        return self._rows[household], first_slot - self.first_slot
