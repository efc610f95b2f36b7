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
from simulation.faults.checks import MUST_WH, HomeChecks
from simulation.world import HOUR, MONDAY, CrashError, HomeSetup, MarketSetup, SimulatedHome, World
from simulation.world.cars import CAR_KINDS

TERMS = Terms(currency="EUR", standard_rate=30 * MILLION, longest_stay_seconds=12 * HOUR)
RULES = Rules(TERMS, MECHANISMS["forecast"], "forecast", memory_seconds=2 * HOUR)
HABIT = Habit(by=TimeOfDay(600), must=Wish(kwh=MUST_WH / 1000, up_to=Amount(99 * MILLION)))
CRASH_CHANCE = 0.01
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
    def __init__(self, seed: int) -> None:
        self._chance = chance = random.Random(seed)
        self._rough, self._last_event = True, 0.0
        self._outages: Counter[Callable[[], None]] = Counter()
        prices = [3 * MILLION * chance.randint(-2, 25) for _ in range(24)]
        market = MarketSetup(RULES, lambda slot: CostCurve((prices[slot % 24],), MILLION))
        self._kinds = {name: chance.choice(CAR_KINDS) for name in "ab"}
        homes = {n: HomeSetup(Home([HABIT], UTC, kind.wiring)) for n, kind in self._kinds.items()}
        # Its own generator, so that a seed's faults do not depend on how much is said.
        self._luck = random.Random(chance.random())
        self.world = world = World(market, homes, MONDAY, delays=self._delays, hazard=self._hazard)
        self._checks = [self._plan_home(home) for home in world.homes.values()]
        if chance.random() < 0.5:
            server = world.aggregator
            self._outage(chance.uniform(0, 11), chance.uniform(0.1, 9), server.stop, server.start)

    def run(self) -> list[str]:
        """What went wrong, if anything."""
        with self.world as world:
            world.run_until(self._last_event)
            self._rough = False
            world.run_until(world.now + 3 * HOUR)
            return [what for each in self._checks for what in each.broken(world)]

    def _delays(self) -> list[float]:
        """The network loses, doubles, delays and so reorders."""
        if not self._rough:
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
        faults = chance.sample(FAULTS, chance.randint(0, 3))
        for fault in faults:
            self._plan_fault(home, fault, chance.uniform(0, 4.5), chance.uniform(0.2, 1.5))
        return HomeChecks(home, set(faults))

    def _plan_fault(self, home: SimulatedHome, fault: str, hour: float, hours: float) -> None:
        if fault in ("offline", "days offline"):
            lasts = 3 * hours if fault == "offline" else 50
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


def what_breaks(seed: int) -> list[str]:
    try:
        return Night(seed).run()
    except IntegrityError as error:
        return [f"something was cleared or billed twice, which the ledger refused: {error.orig}"]
