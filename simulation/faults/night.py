"""One seeded night of faults, then calm, and what must be true at the end of it."""

import contextlib
import math
import random
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import UTC

from aggregator.desk import Arrival, Desk
from aggregator.market.market import Market
from aggregator.market.rules import Enrolment, Rules
from aggregator.mechanism import MECHANISMS, CostCurve
from charger_agent.desk import AgentDesk
from charger_agent.logic.home import Home
from charger_agent.logic.profile import Habit, Wish
from hw.interfaces import MeterReading
from hw.sim.car import Car
from hw.sim.wallbox import Wallbox
from protocol.messages import Bill, Plan
from protocol.money import MILLION, Amount
from protocol.terms import Terms
from protocol.wire import charger_of, decode_down, decode_up
from service.local_time import TimeOfDay
from simulation.faults.parts import CrashError, FrailStore, MemoryLedger, Network, Outbox

START, HOUR, STEP_SECONDS = 1_704_067_200, 3600, 280
LEAVES = START + 10 * HOUR
MUST_WH, METER_WH = 6000, 500_000
TERMS = Terms(currency="EUR", standard_rate=30 * MILLION, longest_stay_seconds=12 * HOUR)
HOME = Home(
    [Habit(by=TimeOfDay(600), must=Wish(kwh=MUST_WH / 1000, up_to=Amount(99 * MILLION)))], UTC
)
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


@dataclass
class House:
    name: str
    box: Wallbox
    store: FrailStore
    outbox: Outbox
    desk: AgentDesk | None = None
    down_until: float = 0
    clock_error: float = 0
    review_at: float = math.inf
    faults: set[str] = field(default_factory=set)


class Night:
    def __init__(self, seed: int) -> None:
        self._chance = chance = random.Random(seed)
        self.now: float = START
        self._up, self._down = (Network(chance, lambda: self.now) for _ in range(2))
        self._ledger = MemoryLedger(self._hazard)
        self._outbox = Outbox(self._down, lambda: self.now)
        prices = [3 * MILLION * chance.randint(-2, 25) for _ in range(24)]
        rules = Rules(TERMS, MECHANISMS["exact"], memory_seconds=2 * HOUR)
        self._desk = Desk(
            "street", rules, self._ledger, lambda slot: CostCurve((prices[slot % 24],), MILLION)
        )
        self._market: Market | None = None
        self._market_down_until = 0.0
        self._fixed: dict[tuple[str, int], tuple[int, ...]] = {}
        self.broken: list[str] = []
        self._events: list[tuple[float, Callable[[], object]]] = []
        self.houses = {name: self._house(name) for name in "ab"}
        if chance.random() < 0.5:
            self._at(chance.uniform(0, 11), lambda: self._kill_market(chance.uniform(0.1, 9)))
        self._events.sort(key=lambda event: event[0])

    def run(self) -> list[str]:
        """What went wrong, if anything."""
        while self._events:
            self._run_until(self._events[0][0])
            self._events.pop(0)[1]()
        self._up.rough = self._down.rough = False
        self._run_until(
            max(self.now, self._market_down_until, *(h.down_until for h in self.houses.values()))
        )
        self._run_until(self.now + 3 * HOUR)
        return self.broken + [
            f"{h.name} {sorted(h.faults)}: {what}"
            for h in self.houses.values()
            for what in self._check(h)
        ]

    def _at(self, hour: float, happen: Callable[[], object]) -> None:
        self._events.append((START + round(hour * HOUR), happen))

    def _house(self, name: str) -> House:
        chance, box = self._chance, Wallbox(lambda: self.now, METER_WH)
        house = House(name, box, FrailStore(self._hazard), Outbox(self._up, lambda: self.now))
        self._at(chance.uniform(0.2, 2), lambda: box.plug_in(Car(10**6, 0)))
        self._at(10.1, box.unplug)
        for fault in chance.sample(FAULTS, chance.randint(0, 3)):
            house.faults.add(fault)
            self._plan(house, fault, chance.uniform(0, 4.5), chance.uniform(0.2, 1.5))
        return house

    def _plan(self, house: House, fault: str, hour: float, hours: float) -> None:
        def cut(active: bool) -> None:
            for network in (self._up, self._down):
                (network.cut.add if active else network.cut.discard)(house.name)

        if fault in ("offline", "days offline"):
            self._at(hour, lambda: cut(True))
            self._at(hour + (3 * hours if fault == "offline" else 50), lambda: cut(False))
        elif fault == "full disk":
            self._at(hour, lambda: setattr(house.store, "full", True))
            self._at(hour + 3 * hours, lambda: setattr(house.store, "full", False))
        else:
            self._at(hour, lambda: self._kill(house, hours))
        if fault == "no clock":
            error = self._chance.choice((-hours * HOUR, -400 * 24 * HOUR, 86_400 - START))
            self._at(hour, lambda: setattr(house, "clock_error", error))
            self._at(
                hour + hours + self._chance.uniform(0.1, 1),
                lambda: setattr(house, "clock_error", 0),
            )
        elif fault in ("swap", "early"):
            self._at(hour + hours / 3, house.box.unplug)
            if fault == "swap":
                self._at(hour + hours / 2, lambda: house.box.plug_in(Car(10**6, 0)))
        elif fault == "lost store":
            self._at(hour, lambda: setattr(house, "store", FrailStore(self._hazard)))

    def _hazard(self) -> None:
        if self._up.rough and self._chance.random() < 0.01:
            raise CrashError

    def _kill(self, house: House, hours: float) -> None:
        house.desk, house.down_until = None, max(house.down_until, self.now + hours * HOUR)
        house.outbox.waiting.clear()

    def _kill_market(self, hours: float) -> None:
        self._market = None
        self._market_down_until = max(self._market_down_until, self.now + hours * HOUR)
        self._outbox.waiting.clear()

    def _run_until(self, moment: float) -> None:
        while self.now < moment:
            reviews = (
                h.review_at for h in self.houses.values() if h.desk and h.review_at > self.now
            )
            quiet = self.now > LEAVES + HOUR and self._up.cut
            self.now = min(
                moment, self.now + STEP_SECONDS * (4 if quiet else 1), *([] if quiet else reviews)
            )
            self._cycle(list(self.houses.values()))
            for _ in range(3):
                self._serve()
                self._cycle(self._deliver())

    def _cycle(self, houses: list[House]) -> None:
        for house in (each for each in houses if self.now >= each.down_until):
            house.desk = desk = house.desk or AgentDesk(house.name, HOME, house.store, house.outbox)
            box, wall = house.box, self.now + house.clock_error
            try:
                command = desk.cycle(
                    wall, box.state, MeterReading(box.meter_wh, box.power_w), math.inf, None
                )
            except CrashError:
                self._kill(house, 0.01)
                continue
            assert command is not None
            box.offer(command.amps)
            house.review_at = command.review_at - desk.time.offset - house.clock_error
            house.outbox.repeat_when_due()

    def _deliver(self) -> list[House]:
        told = {}
        for topic, payload in self._down.arrivals():
            house, message = self.houses[charger_of(topic)], decode_down(topic, payload)
            if isinstance(message, Plan | Bill):
                self._note_prices(house.name, message)
            if house.desk:
                house.desk.receive(self.now + house.clock_error, message)
                told[house.name] = house
        return list(told.values())

    def _serve(self) -> None:
        arrivals = [
            Arrival(self.now, charger_of(t), decode_up(t, p)) for t, p in self._up.arrivals()
        ]
        if self.now < self._market_down_until:
            return
        with contextlib.suppress(CrashError):
            market, self._market = self._market, None
            if market is None:
                self._outbox.waiting.clear()
                market = self._desk.open(self.now, {name: Enrolment(name) for name in self.houses})
                for session in market.sessions():
                    self._outbox.repeat(session.charger, session.id, session.unanswered)
            if arrivals or self.now >= market.next_gate:
                changes = self._desk.step(market, arrivals, self.now)
                for charger, reply in changes.replies:
                    self._outbox.send(charger, reply)
                for session in changes.sessions.values():
                    self._outbox.repeat(session.charger, session.id, session.unanswered)
            self._outbox.repeat_when_due()
            self._market = market

    def _note_prices(self, name: str, message: Plan | Bill) -> None:
        for each in message.prices:
            final = isinstance(message, Bill) or each.slot <= message.fixed_through
            if final and self._fixed.setdefault((name, each.slot), each.prices) != each.prices:
                self.broken.append(f"{name}: the fixed price of slot {each.slot} changed")

    def _check(self, house: House) -> Iterator[str]:
        bills = [bill for name, bill in self._ledger.bills if name == house.name]
        if any(count > 1 for count in Counter(bill.session for bill in bills).values()):
            yield "a session was billed twice"
        if house.store.sessions(billed=False):
            yield "a session has no bill"
        for session in house.store.sessions(billed=True):
            if session.differences or session.bill not in bills:
                yield f"a bill is not verified: {session.differences}"
        billed = sum(bill.billed_wh for bill in bills)
        corrections = self._ledger.corrections([house.name]).get(house.name, ())
        billed += sum(each.wh for each in corrections)
        metered = house.box.meter_wh - METER_WH
        # What was never stored anywhere cannot be billed. It must still never be billed twice.
        may_lose = bool(house.faults & {"lost store", "full disk"})
        if billed > metered or (billed < metered and not may_lose):
            yield f"{billed} Wh were billed, but {metered} were metered"
        if metered < MUST_WH - 2 * TERMS.late_stop_wh and "early" not in house.faults:
            yield f"the car is stranded with {metered} Wh"


def what_breaks(seed: int) -> list[str]:
    return Night(seed).run()
