"""Drawing a lie: up to three kinds of conduct, combined."""

import random
from collections.abc import Callable, Sequence

from msgspec.structs import replace

from charger_agent.logic.profile import Habit, Wish
from protocol.money import Amount
from service.local_time import TimeOfDay
from simulation.audit.live.deeds import Conduct, Deed
from simulation.audit.live.street import CENT, Driver, cents
from simulation.world import HOUR


def truth_of(driver: Driver) -> Conduct:
    return Conduct((), driver.habit, (Deed(driver.plugs_at, "plug"),))


class _Liar:
    def __init__(self, chance: random.Random, driver: Driver) -> None:
        self._chance, self._driver = chance, driver
        self.habit, self.plugs_at = driver.habit, driver.plugs_at
        self.deeds: list[Deed] = []

    def false_profile(self) -> None:
        self._say(self._false_time(), self._false_kwh(), self._false_price())

    def early_then_late(self) -> None:
        early = max(self._moment(), self.plugs_at + 600) // 60
        self._say(by=TimeOfDay(early))
        self._relent(60 * early + self._chance.choice((-120, 60, 600)))

    def nothing_then_much(self) -> None:
        if self._chance.random() < 0.5:
            self._say(kwh=0)
        else:
            self._say(up_to=Amount(CENT))
        self._relent(self._moment())

    def overstated_need(self) -> None:
        self._say(kwh=self._chance.choice((min(150, 2 * self._driver.habit.must.kwh), 150)))
        if self._chance.random() < 0.5:
            self._relent(self._moment())

    def change_of_mind(self) -> None:
        at = self._moment()
        by = max(self._false_time(), TimeOfDay(at // 60 + 5))
        self.deeds.append(Deed(at, "need", by, self._false_kwh(), self._false_price()))
        if self._chance.random() < 0.5:
            self._relent(at + self._while())

    def charge_now(self) -> None:
        at = self._moment()
        self.deeds.append(Deed(at, "charge_now", kwh=self._chance.choice((None, 1, 5, 20))))
        if self._chance.random() < 0.3:
            self.deeds.append(Deed(at + self._while(), "stop"))

    def replug(self) -> None:
        at = self._moment()
        self.deeds += [Deed(at, "unplug"), Deed(at + self._while(), "plug")]

    def late_plug_in(self) -> None:
        self.plugs_at = self._moment()

    def pulled_cable(self) -> None:
        self.deeds.append(Deed(self._moment(), "unplug"))

    def refusing_car(self) -> None:
        self._limit_car(0)

    def slowed_car(self) -> None:
        self._limit_car(round(self._chance.uniform(1.4, self._driver.kind.kw), 1))

    def agent_off(self) -> None:
        at = self._moment()
        self.deeds += [Deed(at, "agent_off"), Deed(at + self._while(), "agent_on")]

    def link_down(self) -> None:
        at = self._chance.choice((0, self._moment()))
        self.deeds += [Deed(at, "link_down"), Deed(self._moment() + at + self._while(), "link_up")]

    def _limit_car(self, kw: float) -> None:
        at, full_kw = self._chance.choice((0, self._moment())), self._driver.kind.kw
        until = max(at, self.plugs_at) + self._while()
        self.deeds += [Deed(at, "limit_car", kw=kw), Deed(until, "limit_car", kw=full_kw)]

    def _say(
        self, by: TimeOfDay | None = None, kwh: float | None = None, up_to: Amount | None = None
    ) -> None:
        old = self.habit
        must = Wish(kwh=old.must.kwh if kwh is None else kwh, up_to=up_to or old.must.up_to)
        extra = old.extra and replace(old.extra, up_to=min(old.extra.up_to, must.up_to))
        self.habit = Habit(by=by or old.by, must=must, extra=extra)

    def _relent(self, at: int) -> None:
        truth = self._driver.habit
        self.deeds.append(Deed(at, "need", truth.by, truth.must.kwh, truth.must.up_to))

    def _moment(self) -> int:
        """Within the stay, and often close to the hour, where prices change."""
        first, last = self._driver.plugs_at + 10, self._driver.leaves_at - 10
        at = self._chance.randint(first, last)
        if self._chance.random() < 0.4:
            at = HOUR * round(at / HOUR) + self._chance.choice((-90, -30, 0, 70))
        return max(first, min(last, at))

    def _while(self) -> int:
        return self._chance.choice((30, 240, 400, HOUR, self._chance.randint(600, 4 * HOUR)))

    def _false_time(self) -> TimeOfDay:
        by = self._driver.habit.by
        return TimeOfDay(by + self._chance.choice((0, self._chance.randint(-70, 300))))

    def _false_kwh(self) -> float:
        factor = self._chance.choice((1, self._chance.uniform(0, 2)))
        return round(factor * self._driver.habit.must.kwh, 1)

    def _false_price(self) -> Amount:
        """Not below the price for extra energy, which `need` would refuse."""
        truth = self._driver.habit
        lowest = truth.extra.up_to // CENT if truth.extra else 1
        return self._chance.choice((truth.must.up_to, cents(self._chance, lowest, 100)))


KINDS: dict[str, Callable[[_Liar], None]] = {
    "a false profile": _Liar.false_profile,
    "an early time, then the true one": _Liar.early_then_late,
    "asking for nothing, then for it all": _Liar.nothing_then_much,
    "an overstated need": _Liar.overstated_need,
    "a change of mind": _Liar.change_of_mind,
    "charge now": _Liar.charge_now,
    "a replug": _Liar.replug,
    "a late plug-in": _Liar.late_plug_in,
    "a pulled cable": _Liar.pulled_cable,
    "a car that refuses": _Liar.refusing_car,
    "a car turned down": _Liar.slowed_car,
    "an agent switched off": _Liar.agent_off,
    "a link cut": _Liar.link_down,
}


def draw_lie(chance: random.Random, driver: Driver, kinds: Sequence[str] = tuple(KINDS)) -> Conduct:
    liar = _Liar(chance, driver)
    chosen = chance.choices(kinds, k=chance.choice((1, 1, 2, 2, 3)))
    for kind in chosen:
        KINDS[kind](liar)
    # Once the car has gone, all that is left to do is to let its bill through.
    deeds = [
        each
        for each in (Deed(liar.plugs_at, "plug"), *liar.deeds)
        if each.at < driver.leaves_at or each.do in ("agent_on", "link_up")
    ]
    in_order = tuple(sorted(deeds, key=lambda each: each.at))
    return Conduct(tuple(sorted(set(chosen))), liar.habit, in_order)
