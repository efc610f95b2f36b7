"""One night of a street on the world, and what came of it for the driver and the operator."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import UTC
from functools import partial

from aggregator.costs.supply import cost_of_energy
from charger_agent.logic.home import Home
from simulation.audit.live.deeds import Conduct
from simulation.audit.live.lies import truth_of
from simulation.audit.live.street import Street
from simulation.world import MONDAY, HomeSetup, MarketSetup, World

SUBJECT = "subject"
SETTLING_SECONDS = 900
"""After the last deed: long enough for a stay to be closed and billed."""


@dataclass(frozen=True)
class Outcome:
    wh: float
    """In the subject's car at its true leaving time."""
    value: int
    billed: int
    bills: int
    margin: int
    """The operator's, on the whole street: bills less the cost of the metered energy."""
    cost: int = 0
    """Of the subject's energy in the minutes in which it flowed, had it charged alone."""
    dividend: int = 0
    """The subject's."""
    dividends: int = 0
    """The whole street's."""

    @property
    def utility(self) -> int:
        return self.value - self.billed + self.dividend


def play_night(
    street: Street,
    market: MarketSetup,
    conduct: Conduct,
    watch: Callable[[World], None] = lambda world: None,
) -> Outcome:
    """`watch` is given the world before anything has happened in it."""
    cast = {f"neighbour-{n}": (each, truth_of(each)) for n, each in enumerate(street.neighbours)}
    cast[SUBJECT] = street.subject, conduct
    homes = {
        name: HomeSetup(Home([does.habit], UTC, driver.kind.wiring))
        for name, (driver, does) in cast.items()
    }
    with World(market, homes, MONDAY - 30) as world:
        watch(world)
        last = 0
        for name, (driver, does) in cast.items():
            home, car = world.homes[name], driver.kind.car(driver.room_kwh)
            for deed in does.deeds:
                world.at(MONDAY + deed.at, partial(deed.carry_out, home, car))
            world.at(MONDAY + driver.leaves_at, home.unplug)
            last = max(last, driver.leaves_at, does.deeds[-1].at)
        # Dividends are counted at a moment that no lie moves, as a longer night earns more.
        world.run_until(MONDAY + max(each.leaves_at for each, _ in cast.values()))
        paid = world.dividends()
        world.run_until(MONDAY + last + SETTLING_SECONDS)
        bills = world.bills()
        own = [each.due for each in bills if each.charger == SUBJECT]
        wh = world.homes[SUBJECT].power.wh(MONDAY, MONDAY + street.subject.leaves_at)
        margin = sum(each.due for each in bills) - _supply_cost(world, market, cast)
        cost = _supply_cost(world, market, [SUBJECT])
        value = street.subject.value(wh)
        return Outcome(wh, value, sum(own), len(own), margin, cost, paid[SUBJECT], paid.total())


def _supply_cost(world: World, market: MarketSetup, homes: Iterable[str]) -> int:
    terms, traces = market.rules.terms, [world.homes[name].power for name in homes]
    total = 0
    for slot in range(terms.slot_at(MONDAY), terms.slot_at(world.now) + 1):
        wh = sum(each.wh(terms.start_of(slot), terms.start_of(slot + 1)) for each in traces)
        total += cost_of_energy(market.costs(slot), round(wh), terms.unit_wh)
    return total
