"""The load benchmark's chargers, which speak the real protocol and count its traffic."""

import asyncio
import random
from collections import Counter, defaultdict
from collections.abc import Callable

from msgspec.structs import replace

from protocol import messages
from protocol.billing import draw_up
from protocol.link import Broker, Link
from protocol.messages import (
    Ack,
    Bill,
    Demand,
    Down,
    Hello,
    LeaseRequest,
    Leg,
    Metering,
    Plan,
    Reading,
    Update,
    Verdict,
)
from protocol.wire import charger_of, decode_down, encode, subscription
from service.clock import SharedClock

HOUR = 3600
MIDNIGHT = 20_000 * 24 * HOUR
EVENING = MIDNIGHT + 19 * HOUR
NIGHT_HOURS = 12
UNITS, UNIT_WH = 4, 3000
CAR_WATTS = (3700, 7400, 11_000)
UPDATE_SECONDS = 300
PATIENCE_SECONDS = 600


async def until(condition: Callable[[], object], pause: float = 0.01) -> None:
    async with asyncio.timeout(PATIENCE_SECONDS):
        while not await asyncio.to_thread(condition):  # noqa: ASYNC110
            await asyncio.sleep(pause)


class Fleet:
    """Chargers on one connection. They repeat what is unanswered, as agents do."""

    def __init__(self, broker: Broker, names: list[str]) -> None:
        self.link = Link(broker, "fleet", subscription("+", "down"), self._on_message)
        self.names = names
        self.updates: dict[str, Update] = {}
        self.plans: dict[str, Plan] = {}
        self.bills: dict[str, Bill] = {}
        self.commanded: defaultdict[int, set[str]] = defaultdict(set)
        """By slot: who has had its command. A car may be planned for again within the slot."""
        self.new_plans = 0
        self.counts: Counter[str] = Counter()
        self.sizes: Counter[str] = Counter()

    async def live_until(self, clock: SharedClock, moment: int) -> None:
        clock.set(moment)

    async def settle(self) -> None:
        await until(lambda: self.link.all_answered)

    def greet(self, now: int) -> None:
        for name in self.names:
            self._ask(name, Hello(sent_at=now))

    def plug_in(self, now: int) -> None:
        chance = random.Random(0)
        for name in self.names:
            extra, must = sorted(chance.randint(60, 300) * 10**6 + 1 for _ in range(2))
            report = messages.AgentReport(
                revision=0,
                leave_at=EVENING + NIGHT_HOURS * HOUR,
                values=(must,) * (UNITS - 1) + (extra,),
                demands=(Demand((UNITS - 1) * UNIT_WH, must), Demand(UNIT_WH, extra)),
            )
            watts = chance.choice(CAR_WATTS)
            leg = Leg(report.revision, now, report.leave_at, watts, 0)
            self.updates[name] = Update(
                session=f"{chance.getrandbits(128):032x}",
                seq=0,
                metering=Metering(plugged_at=now, start_wh=1_000_000, legs=(leg,)),
                report=report,
                at=now,
                car_watts=watts,
            )
            self._ask(name, self.updates[name])

    def read_meters(self, now: int, *, leaving: bool) -> None:
        """Each car has taken what it was told to."""
        for name, old in self.updates.items():
            due = [each.wh for each in self.plans[name].targets if each.slot < now / HOUR]
            reading = Reading(now, old.metering.start_wh + max([old.metering.total_wh, *due]))
            readings = (*old.metering.readings, reading)
            metering = replace(old.metering, readings=readings, left_at=now if leaving else None)
            self.updates[name] = replace(old, seq=old.seq + 1, metering=metering, at=now)
            self._ask(name, self.updates[name])

    def _ask(self, name: str, message: Hello | Update) -> None:
        self._count(*encode(name, message))
        self.link.repeat(name, "question", message)

    def _send(self, name: str, message: Ack | Verdict | LeaseRequest) -> None:
        self._count(*encode(name, message))
        self.link.send(name, message)

    def _on_message(self, topic: str, payload: bytes) -> None:
        self._count(topic, payload)
        self._receive(charger_of(topic), decode_down(topic, payload))

    def _receive(self, name: str, message: Down) -> None:
        if isinstance(message, Plan):
            if name not in self.plans or message.seq > self.plans[name].seq:
                self.plans[name] = message
                self.commanded[message.fixed_through].add(name)
                self.new_plans += 1
            self._send(name, Ack(session=message.session, seq=message.seq))
        elif isinstance(message, Bill):
            self.bills[name] = message
            differences = () if self._is_right(name, message) else ("another total",)
            self._send(name, Verdict(session=message.session, differences=differences))
        elif isinstance(message, messages.Receipt):
            if message.seq == self.updates[name].seq:
                self.link.repeat(name, "question", None)
        elif isinstance(message, messages.Welcome) and name not in self.updates:
            self.link.repeat(name, "question", None)

    def _is_right(self, name: str, bill: Bill) -> bool:
        prices = {each.slot: each.prices for each in bill.prices}
        metering = self.updates[name].metering
        ours = draw_up(
            bill.session, bill.terms, metering, bill.first_slot, bill.last_slot, prices, bill.shared
        )
        return ours.total == bill.total

    def _count(self, topic: str, payload: bytes) -> None:
        kind = topic.rpartition("/")[2]
        self.counts[kind] += 1
        self.sizes[kind] += 5 + len(topic) + len(payload)  # With MQTT's own header.

    def a_day(self) -> tuple[int, int]:
        """One charger's messages and bytes, apart from leases."""
        hellos = 24 * HOUR // messages.HELLO_SECONDS
        updates = 2 + NIGHT_HOURS + UNITS * HOUR // UPDATE_SECONDS
        exchanges = {
            ("hello", "welcome"): hellos,
            ("update", "receipt"): updates,
            ("plan", "ack"): 1 + NIGHT_HOURS,
            ("bill", "verdict"): 1,
        }
        return 2 * sum(exchanges.values()), sum(
            times * self.sizes[kind] // self.counts[kind]
            for pair, times in exchanges.items()
            for kind in pair
        )
