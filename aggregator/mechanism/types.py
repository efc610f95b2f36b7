"""What the mechanism takes and gives. Every amount is an integer: millionths of a currency unit."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Final, Protocol

import numpy as np
from numpy.typing import NDArray

Amounts = NDArray[np.int64]
Units = NDArray[np.int8]
"""Units in one slot of one stay. They are small, so that a large market fits the CPU's cache."""
Wanted = NDArray[np.bool_]
"""A row for each household and a column for each slot: whether its prices will ever be read."""

UNAVAILABLE: Final = 2**62
"""The cost, or the price, of a unit that the feeder cannot carry. No value reaches it."""

UNPRICED: Final = -(2**62)
"""The price of a slot whose ratchet has not begun. It sorts below every other price."""


@dataclass(frozen=True, slots=True)
class Report:
    """A stay from slot `arrival` to slot `departure` inclusive, and each further unit's worth."""

    id: str
    household: str
    arrival: int
    departure: int
    values: tuple[int, ...]
    rate: int = 1
    """The most units that the car takes in one slot."""

    def __post_init__(self) -> None:
        if self.departure < self.arrival:
            raise ValueError(f"departure {self.departure} is before arrival {self.arrival}")
        if not 1 <= self.rate <= 100:
            raise ValueError(f"rate is {self.rate}, but must be 1 to 100")
        if list(self.values) != sorted(self.values, reverse=True):
            raise ValueError("values must not rise")


@dataclass(frozen=True)
class CostCurve:
    """One slot's supply: `costs[m - 1]` for the m-th unit, then `step` more for each further."""

    costs: tuple[int, ...]
    step: int = 0
    limit: int | None = None
    """The most units that the feeder carries in this slot."""
    published: bool = True
    """False while the costs are an estimate."""
    alpha: float = 1
    """A markup: each cost c counts as c + (alpha - 1) * |c|."""
    scarcity: int | None = None
    """If given, a unit past the limit is on sale, for this much more than the last that fits."""
    limit_watts: int | None = None
    """The limit before it was rounded down to units."""

    def __post_init__(self) -> None:
        if not self.costs:
            raise ValueError("costs must list at least one unit")
        if self.step < 0:
            raise ValueError("step must not be negative")

    @cached_property
    def _listed(self) -> Amounts:
        return np.array(self.costs, dtype=np.int64)

    @cached_property
    def falls(self) -> bool:
        """Whether some unit costs less than the one before it."""
        # A markup above 2 turns the order of negative costs around.
        if self.alpha > 2 and min(self.costs) < 0:
            return True
        return list(self.costs) != sorted(self.costs)

    def cost(self, unit: int) -> int:
        """The cost of the `unit`-th unit, counting from 1."""
        if self.limit is not None and unit > self.limit:
            if self.scarcity is None:
                return UNAVAILABLE
            return replace(self, limit=None).cost(max(1, self.limit)) + self.scarcity
        listed = min(unit, len(self.costs))
        cost = self.costs[listed - 1] + self.step * (unit - listed)
        return cost + round((self.alpha - 1) * abs(cost))

    def first(self, units: int) -> Amounts:
        """The cost of each of the first `units` units, whatever the limit."""
        costs = self._listed[:units]
        if (beyond := units - len(self.costs)) > 0:
            tail = self.costs[-1] + self.step * np.arange(1, beyond + 1, dtype=np.int64)
            costs = np.concatenate((costs, tail))
        if self.alpha != 1:
            costs = costs + np.rint((self.alpha - 1) * np.abs(costs)).astype(np.int64)
        return costs

    def on_sale(self, units: int) -> Amounts:
        """The costs of as many of the first `units` units as can be had."""
        if self.limit is None or units <= self.limit:
            return self.first(units)
        if self.scarcity is None:
            return self.first(self.limit)
        scarce = np.full(units - self.limit, self.cost(self.limit + 1), np.int64)
        return np.concatenate((self.first(self.limit), scarce))


@dataclass(frozen=True, slots=True)
class Supply:
    """The cost curves of consecutive slots."""

    first_slot: int
    curves: Sequence[CostCurve]

    @property
    def end_slot(self) -> int:
        return self.first_slot + len(self.curves)

    def __getitem__(self, slot: int) -> CostCurve:
        return self.between(slot, slot + 1).curves[0]

    def marked_up(self, alpha: float) -> "Supply":
        if alpha == 1:
            return self
        return Supply(self.first_slot, [replace(curve, alpha=alpha) for curve in self.curves])

    def between(self, first_slot: int, end_slot: int) -> "Supply":
        if first_slot < self.first_slot or end_slot > self.end_slot:
            raise ValueError(
                f"slots {first_slot} to {end_slot - 1} are needed, but costs are given only for "
                f"{self.first_slot} to {self.end_slot - 1}"
            )
        offset = self.first_slot
        return Supply(first_slot, self.curves[first_slot - offset : end_slot - offset])


@dataclass(frozen=True, slots=True)
class Need:
    """What a scheduler must place for one car, from the slot being cleared to `departure`."""

    departure: int
    rate: int
    values: tuple[int, ...]
    """One for each unit to place. They decide only which units go when the feeder is full."""
    room_now: int
    """The most units that the ceiling allows in the slot being cleared."""
    charging: bool = False
    """Whether the car charged in the slot before, so that going on spares it a pause."""
    firm: int = 0
    """How many of the units are under the ceiling already, so that no price rise can drop them."""


Futures = Sequence[Sequence[Report]]
"""Equally likely sets of cars that have not arrived yet."""


class PricingRule(Protocol):
    def __call__(
        self,
        slot: int,
        supply: Supply,
        reports: Sequence[Report],
        rates: dict[str | None, int],
        slots: int | None = None,
    ) -> Amounts:
        """Price `slots` slots from `slot` on, or all that `supply` has, for each of `rates`.

        The result has a column for each slot, and `rates[household]` rows for each household in
        turn: the prices of its first, second, ... unit. They must not depend on that household's
        reports. The household `None` is the outsider, for whom nobody is left out.
        """


class SelectiveRule(Protocol):
    def __call__(
        self,
        slot: int,
        supply: Supply,
        reports: Sequence[Report],
        rates: dict[str | None, int],
        slots: int | None = None,
        wanted: Wanted | None = None,
    ) -> Amounts:
        """A `PricingRule` that may leave UNPRICED what is not `wanted`."""


class Scheduler(Protocol):
    def __call__(self, supply: Supply, needs: Sequence[Need], futures: Futures) -> list[list[int]]:
        """For each need, its units in each slot from the first of `supply` to its departure."""


@dataclass(frozen=True, slots=True)
class Outlook:
    """What a forecast is for: arrivals after `slot` and before `arrivals_end`."""

    slot: int
    arrivals_end: int
    end_slot: int
    """Costs end here, so every expected stay must."""
    slots_per_day: int


@dataclass(frozen=True, slots=True)
class Forecast:
    priced: Sequence[Report] = ()
    """Joins the virtual market. Apart from its own entries, no household may affect this."""
    futures: Futures = ()
    """For the scheduler, which may know anything."""


class Forecaster(Protocol):
    def __call__(self, past: Iterable[Report], outlook: Outlook) -> Forecast: ...


def no_forecast(past: Iterable[Report], outlook: Outlook) -> Forecast:
    return Forecast()


@dataclass(frozen=True, slots=True)
class Mechanism:
    """The parts that the frame runs."""

    pricing: PricingRule
    scheduler: Scheduler
    forecaster: Forecaster = no_forecast
    alpha: float = 1
    """Marks up the costs that the pricing rule sees."""
