"""One seeded night of faults, then calm."""

import random
from collections import Counter
from collections.abc import Callable
from datetime import UTC
from functools import partial

from sqlalchemy.exc import IntegrityError

from aggregator.market.rules import Rules
from aggregator.mechanism import MECHANISMS, CostCurve
from charger_agent.logic.home import Home
from charger_agent.logic.profile import Habit, Wish
from protocol.money import MILLION, Amount
from protocol.terms import Terms
from service.local_time import TimeOfDay
from simulation.faults.checks import MUST_WH, HomeChecks, over_the_limit
from simulation.world import HOUR, MONDAY, CrashError, HomeSetup, MarketSetup, SimulatedHome, World
from simulation.world.cars import CAR_KINDS
from simulation.world.driver import charge_now

TERMS = Terms(currency="EUR", standard_rate=30 * MILLION, longest_stay_seconds=12 * HOUR)
RULES = Rules(TERMS, MECHANISMS["forecast"], "forecast", memory_seconds=2 * HOUR)
HABIT = Habit(by=TimeOfDay(600), must=Wish(kwh=MUST_WH / 1000, up_to=Amount(99 * MILLION)))
CRASH_CHANCE = 0.01
LIMITS_WATTS = (7400, 11_000, 13_000, 15_000)
"""A share of the first is too small to be sure of a night's energy."""
MIXED = CAR_KINDS[2:]
FAULTS = (
    "offline",
    "days offline",
    "agent down",
    "no clock",
    "swap",
    "early",
    "lost store",
    "full disk",
)


class Night:
    def __init__(self, seed: int, limited: bool = False) -> None:
        self._chance = chance = random.Random(seed)
        self._rough, self._last_event = True, 0.0
        self._outages: Counter[Callable[[], None]] = Counter()
        prices = [3 * MILLION * chance.randint(-2, 25) for _ in range(24)]
        self._limit = limit = chance.choice(LIMITS_WATTS) if limited else None
        units = limit and limit // TERMS.unit_wh
        curves = [CostCurve((each,), MILLION, units, limit_watts=limit) for each in prices]
        market = MarketSetup(RULES, lambda slot: curves[slot % 24])
        kinds = chance.sample(MIXED, 3) if limited else [chance.choice(CAR_KINDS) for _ in "ab"]
        self._kinds = dict(zip("abc", kinds, strict=False))
        homes = {
            name: HomeSetup(Home([HABIT], UTC, kind.wiring, street_has_limit=limited))
            for name, kind in self._kinds.items()
        }
        # Little is lent over a link that loses most round trips, so half of these have a good one.
        self._lossy = not limited or chance.random() < 0.5
        # Its own generator, so that a seed's faults do not depend on how much is said.
        self._luck = random.Random(chance.random())
        self.world = world = World(market, homes, MONDAY, delays=self._delays, hazard=self._hazard)
        self._without_store: list[tuple[SimulatedHome, float]] = []
        """With the hour at which its agent is back, and must ask the aggregator for its share."""
        self._checks = {home: self._plan_home(home) for home in world.homes.values()}
        if chance.random() < 0.5:
            server, hour, hours = world.aggregator, chance.uniform(0, 11), chance.uniform(0.1, 9)
            self._outage(hour, hours, server.stop, server.start)
            if limited and 4 < hour < 10 and hour + hours > 8:
                for each in self._checks.values():  # Too little of the night is left for a share.
                    each.may_strand = True
            for home, back_at in self._without_store if limited else ():
                self._checks[home].may_strand |= hour < back_at and hour + hours > 8

    def run(self) -> list[str]:
        """What went wrong, if anything."""
        with self.world as world:
            world.run_until(self._last_event)
            self._rough = False
            world.run_until(world.now + 3 * HOUR)
            broken = [what for each in self._checks.values() for what in each.broken(world)]
            return [*broken, *(over_the_limit(world, self._limit) if self._limit else ())]

    def _delays(self) -> list[float]:
        """The network loses, doubles, delays and so reorders."""
        if not (self._rough and self._lossy):
            return [0]
        copies = self._luck.choice((0, 1, 1, 1, 1, 2))
        return self._luck.choices((0, 0, 0, 0, 0, 100, 900, 9000), k=copies)

    def _hazard(self) -> None:
        if self._rough and self._luck.random() < CRASH_CHANCE:
            raise CrashError

    def _plan_home(self, home: SimulatedHome) -> HomeChecks:
        chance = self._chance
        self._at(chance.uniform(0.2, 2), partial(home.plug_in, self._kinds[home.name].car()))
        self._at(10.1, home.unplug)
        if self._limit and chance.random() < 0.4:
            self._at(chance.uniform(2, 6), partial(home.ask, charge_now()))
        faults = chance.sample(FAULTS, chance.randint(0, 3))
        for fault in faults:
            self._plan_fault(home, fault, chance.uniform(0, 4.5), chance.uniform(0.2, 1.5))
        # A charger that has lost its share, and cannot ask for it, must take nothing.
        cannot_ask = "days offline" in faults or "full disk" in faults
        no_share = (
            self._lossy or self._limit == LIMITS_WATTS[0] or ("lost store" in faults and cannot_ask)
        )
        return HomeChecks(home, set(faults), may_strand=bool(self._limit) and no_share)

    def _plan_fault(self, home: SimulatedHome, fault: str, hour: float, hours: float) -> None:
        if fault in ("offline", "days offline"):
            # Days test what the market remembers, which a limit does not change.
            lasts = 3 * hours if fault == "offline" else 11 if self._limit else 50
            self._outage(hour, lasts, home.link_down, home.link_up)
        elif fault == "full disk":
            self._at(hour, lambda: setattr(home.store, "full", True))
            self._at(hour + 3 * hours, lambda: setattr(home.store, "full", False))
        else:
            self._outage(hour, hours, home.agent_off, home.agent_on)
        if fault == "no clock":
            error = self._chance.choice((-hours * HOUR, -400 * 24 * HOUR, 86_400 - MONDAY))
            mended = hour + hours + self._chance.uniform(0.1, 1)
            self._at(hour, lambda: setattr(home, "clock_error", error))
            self._at(mended, lambda: setattr(home, "clock_error", 0))
            self._at(mended, home.wake)
        elif fault in ("swap", "early"):
            self._at(hour + hours / 3, home.unplug)
            if fault == "swap":
                self._at(hour + hours / 2, partial(home.plug_in, self._kinds[home.name].car()))
        elif fault == "lost store":
            self._at(hour, home.lose_store)
            self._without_store.append((home, hour + hours))

    def _outage(
        self, hour: float, hours: float, begin: Callable[[], None], end: Callable[[], None]
    ) -> None:
        """Outages of one kind may overlap. The last to finish ends them."""

        def count(change: int) -> None:
            self._outages[begin] += change
            (begin if self._outages[begin] else end)()

        self._at(hour, partial(count, 1))
        self._at(hour + hours, partial(count, -1))

    def _at(self, hour: float, happen: Callable[[], object]) -> None:
        moment = MONDAY + round(hour * HOUR)
        self._last_event = max(self._last_event, moment)
        self.world.at(moment, happen)


def what_breaks(seed: int, limited: bool = False) -> list[str]:
    try:
        return Night(seed, limited).run()
    except IntegrityError as error:
        return [f"something was cleared or billed twice, which the ledger refused: {error.orig}"]
