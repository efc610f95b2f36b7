"""The broker and the links to it. Only bytes travel, and the outbox is the real link's."""

import random
from collections.abc import Callable, Iterable
from functools import partial

from protocol.messages import Down, Up
from protocol.outbox import FIRST_WAIT_SECONDS, Outbox
from protocol.wire import encode
from simulation.world.events import Alarm, Events

Delays = Callable[[], Iterable[float]]
"""For one message, the seconds that each copy takes. With no copy it is lost."""
Listener = Callable[[str, bytes], None]


def instant() -> Iterable[float]:
    return (0,)


class Network:
    def __init__(self, events: Events, delays: Delays) -> None:
        self.events, self.delays = events, delays
        self.listeners: dict[str | None, Listener] = {}
        """Who is connected: chargers by name, and the aggregator as None."""
        self.chance = random.Random(0)

    def carry(self, to: str | None, topic: str, payload: bytes) -> None:
        for delay in self.delays():
            self.events.at(self.events.now + delay, partial(self._arrive, to, topic, payload))

    def _arrive(self, to: str | None, topic: str, payload: bytes) -> None:
        if listener := self.listeners.get(to):
            listener(topic, payload)


class VirtualLink:
    """One process's link: a charger's, or with no name the aggregator's."""

    def __init__(self, network: Network, name: str | None, on_message: Listener) -> None:
        self._network, self._name, self._on_message = network, name, on_message
        self._events, self._outbox = network.events, Outbox(network.chance)
        self._alarm = Alarm(self._events, self._repeat_due)
        self._connected = False

    def connect(self) -> None:
        self._connected = True
        self._network.listeners[self._name] = self._on_message
        for charger in self._outbox.chargers:
            self.repeat_now(charger)

    def disconnect(self) -> None:
        self._connected = False
        self._network.listeners.pop(self._name, None)

    def send(self, charger: str, message: Up | Down) -> None:
        if self._connected:
            self._network.carry(None if self._name else charger, *encode(charger, message))

    def repeat(self, charger: str, key: str, message: Up | Down | None) -> None:
        if message is None:
            self._outbox.mark_answered(charger, key)
        elif self._outbox.put(self._events.now, charger, key, message):
            self._send_and_wait(charger, message)

    def repeat_now(self, charger: str) -> None:
        for message in self._outbox.take_all(self._events.now, charger):
            self._send_and_wait(charger, message)

    def _send_and_wait(self, charger: str, message: Up | Down) -> None:
        self.send(charger, message)
        self._alarm.no_later_than(self._events.now + FIRST_WAIT_SECONDS)

    def _repeat_due(self) -> None:
        if self._connected:
            for charger, message in self._outbox.take_due(self._events.now):
                self.send(charger, message)
            self._alarm.set(self._outbox.next_due)
