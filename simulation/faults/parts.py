"""Stand-ins for what lies outside the two desks: the network, the ledger's disk, the agent's."""

import copy
import heapq
import itertools
import random
import sqlite3
from collections.abc import Callable, Collection, Iterator
from pathlib import Path

import msgspec

from aggregator.market.market import Changes, Key, MarketState
from aggregator.market.session import Session
from aggregator.mechanism import CostCurve, Ratchet
from charger_agent.logic import agent
from charger_agent.store import Store
from protocol.messages import Bill, Correction, Down, Up
from protocol.wire import encode

REPEAT_SECONDS = 280


class CrashError(Exception):
    """The process dies here."""


class Network:
    """One direction. While `rough`, it loses, doubles, delays and so reorders."""

    def __init__(self, chance: random.Random, now: Callable[[], float]) -> None:
        self._chance, self._now, self._order = chance, now, itertools.count()
        self._flying: list[tuple[float, int, str, bytes]] = []
        self.rough = True
        self.cut: set[str] = set()

    def carry(self, charger: str, message: Up | Down) -> None:
        chance = self._chance
        copies = chance.choice((0, 1, 1, 1, 1, 2)) if self.rough else 1
        for _ in range(copies * (charger not in self.cut)):
            delay = chance.choice((0, 0, 0, 0, 0, 100, 900, 9000)) * self.rough
            heapq.heappush(
                self._flying, (self._now() + delay, next(self._order), *encode(charger, message))
            )

    def arrivals(self) -> Iterator[tuple[str, bytes]]:
        while self._flying and self._flying[0][0] <= self._now():
            yield heapq.heappop(self._flying)[2:]


class Outbox:
    """What `Link` does, in virtual time. It dies with its process."""

    def __init__(self, network: Network, now: Callable[[], float]) -> None:
        self._network, self._now = network, now
        self.waiting: dict[Key, tuple[Up | Down, float]] = {}

    def send(self, charger: str, message: Up | Down) -> None:
        self._network.carry(charger, message)

    def repeat(self, charger: str, key: str, message: Up | Down | None) -> None:
        if message is None:
            self.waiting.pop((charger, key), None)
        elif self.waiting.get((charger, key), (None,))[0] != message:
            self.waiting[charger, key] = message, self._now()
            self.send(charger, message)

    def repeat_when_due(self) -> None:
        for key, (message, sent_at) in self.waiting.items():
            if self._now() >= sent_at + REPEAT_SECONDS:
                self.waiting[key] = message, self._now()
                self.send(key[0], message)


class MemoryLedger:
    """It keeps copies, so that what was not saved is really lost in a crash."""

    def __init__(self, hazard: Callable[[], None]) -> None:
        self._hazard = hazard
        self._ratchet: Ratchet | None = None
        self._costs: dict[int, CostCurve] = {}
        self._sessions: dict[Key, tuple[bytes, bool]] = {}
        self.bills: list[tuple[str, Bill]] = []
        self._corrections: dict[str, list[Correction]] = {}

    def load(self) -> MarketState | None:
        live = [
            msgspec.json.decode(text, type=Session)
            for text, old in self._sessions.values()
            if not old
        ]
        if self._ratchet is None:
            return None
        return MarketState(copy.deepcopy(self._ratchet), dict(self._costs), live)

    def sessions(self, wanted: Collection[Key]) -> dict[Key, Session]:
        stored = self._sessions.keys() & wanted
        return {key: msgspec.json.decode(self._sessions[key][0], type=Session) for key in stored}

    def corrections(self, chargers: Collection[str]) -> dict[str, list[Correction]]:
        return {name: self._corrections[name] for name in self._corrections.keys() & chargers}

    def save(self, changes: Changes) -> None:
        self._hazard()
        self._ratchet = copy.deepcopy(changes.ratchet) or self._ratchet
        self._costs |= {each.slot: each.costs for each in changes.cleared}
        for sessions, retired in ((changes.sessions, False), (changes.retired, True)):
            self._sessions |= {
                key: (msgspec.json.encode(each), retired) for key, each in sessions.items()
            }
        self.bills += [(each.charger, each.bill) for each in changes.billed if each.bill]
        for charger, entry in changes.corrections:
            self._corrections.setdefault(charger, []).append(entry)
        self._hazard()


class FrailStore(Store):
    """The real store, in memory."""

    def __init__(self, hazard: Callable[[], None]) -> None:
        super().__init__(Path(":memory:"))
        self._hazard, self.full = hazard, False

    def save(self, changes: agent.Changes, handled_through: int | None = None) -> None:
        if changes.sessions:
            if self.full:
                raise sqlite3.OperationalError("database or disk is full")
            self._hazard()
        super().save(changes, handled_through)
        if changes.sessions:
            self._hazard()
