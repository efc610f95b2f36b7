"""The MQTT link. It trusts no broker to deliver: what matters is repeated until it is answered.

Brokers drop queued messages under load, so QoS 1 would add traffic and no guarantee. The link
uses QoS 0 and a clean session, and ignores retained messages, which can only be stale.
Its timers run on real time, because a network is no faster under a simulated clock.
"""

import asyncio
import random
import time
from collections.abc import Callable
from itertools import starmap

import aiomqtt
import structlog

from protocol.backoff import backoff
from protocol.broker import Broker, Host, Port, in_plain_words, is_loopback, new_client
from protocol.cancellation import raise_if_cancelled
from protocol.messages import Down, Up
from protocol.outbox import FIRST_WAIT_SECONDS, LONGEST_REPEAT_SECONDS, Outbox
from protocol.wire import encode

__all__ = ["LONGEST_REPEAT_SECONDS", "Broker", "Host", "Link", "Port", "is_loopback", "new_client"]

LONGEST_RECONNECT_SECONDS = 30.0
LONGEST_HOLD_BACK_SECONDS = 15.0
_BATCH = 100
_REFUSED = 0x80

log = structlog.get_logger()


class Link:
    def __init__(
        self,
        broker: Broker,
        role: str,
        subscription: str | list[str],
        on_message: Callable[[str, bytes], None],
        on_connect: Callable[[], None] = lambda: None,
        will: tuple[str, bytes] | None = None,
        may_send: Callable[[str], bool] = lambda charger: True,
        has_unread: Callable[[str], bool] = lambda charger: False,
        on_retained: Callable[[str, bytes], None] = lambda topic, payload: None,
    ) -> None:
        self._on_retained = on_retained
        self._will, self._may_send, self._has_unread = will, may_send, has_unread
        self._broker, self._role, self._subscription = broker, role, subscription
        self._on_message, self._on_connect = on_message, on_connect
        self._outgoing: asyncio.Queue[tuple[str | None, str, bytes, bool]] = asyncio.Queue()
        self._outbox = Outbox()
        self._heard = 0
        self.connected = asyncio.Event()
        self.problem: str | None = None
        """Why the last connection failed or ended."""

    @property
    def all_answered(self) -> bool:
        return not self._outbox.chargers

    @property
    def being_ignored(self) -> bool:
        return self._outbox.being_ignored

    def send(self, charger: str, message: Up | Down) -> None:
        """Send once, if connected. For answers: the other side asks again if one is lost."""
        if self.connected.is_set() and self._may_send(charger):
            self._outgoing.put_nowait((charger, *encode(charger, message), False))

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        if self.connected.is_set():
            self._outgoing.put_nowait((None, topic, payload, retain))

    def repeat(self, charger: str, key: str, message: Up | Down | None) -> None:
        """Keep sending `message`, until another takes its `key` or `None` marks it answered."""
        if message is None:
            self._outbox.mark_answered(charger, key)
        elif self._outbox.put(time.monotonic(), charger, key, message):
            self.send(charger, message)

    def forget(self, charger: str) -> None:
        self._outbox.forget(charger)

    def repeat_now(self, charger: str) -> None:
        for message in self._outbox.take_all(time.monotonic(), charger):
            self.send(charger, message)

    async def run(self) -> None:
        """Stay connected until cancelled."""
        failures = 0
        while True:
            try:
                await self._converse()
            except* aiomqtt.MqttError as errors:
                if self.connected.is_set():
                    failures = 0
                self.problem = in_plain_words(str(errors.exceptions[0]))
                log.warning("broker unreachable", broker=repr(self._broker), cause=self.problem)
            finally:
                self.connected.clear()
            # The MQTT client can turn a cancellation into an error of its own while it closes.
            raise_if_cancelled()
            wait = backoff(FIRST_WAIT_SECONDS, LONGEST_RECONNECT_SECONDS, failures)
            await asyncio.sleep(wait * random.uniform(0.5, 1))
            failures += 1

    async def _converse(self) -> None:
        broker = self._broker
        will = aiomqtt.Will(*self._will, retain=True) if self._will else None
        async with new_client(broker, self._role, will) as client:
            client.pending_calls_threshold = _BATCH
            wanted = self._subscription
            for topics in [wanted] if isinstance(wanted, str) else wanted:
                if any(code == _REFUSED for code in await client.subscribe(topics)):
                    raise aiomqtt.MqttError(f"this login may not subscribe to {topics}")
            raise_if_cancelled()  # The client drops a cancellation that meets an answer.
            log.info("broker connected", broker=repr(broker))
            self._outgoing = asyncio.Queue()
            self.connected.set()
            for charger in self._outbox.chargers:
                self.repeat_now(charger)
            self._on_connect()
            try:
                await self._exchange(client)
            except asyncio.CancelledError:
                # A broker sends the will only when we vanish, not when we say goodbye.
                if self._will:
                    await client.publish(*self._will, retain=True, timeout=1)
                raise

    async def _exchange(self, client: aiomqtt.Client) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._publish(client))
            tasks.create_task(self._repeat_when_due())
            async for message in client.messages:
                if not message.retain:
                    self._heard += 1
                    self._on_message(message.topic.value, message.payload)
                else:
                    self._on_retained(message.topic.value, message.payload)

    async def _publish(self, client: aiomqtt.Client) -> None:
        async def one(charger: str | None, topic: str, payload: bytes, retain: bool) -> None:
            # Asked again, as the process may have been frozen while this waited.
            if charger is None or self._may_send(charger):
                await client.publish(topic, payload, retain=retain)

        while True:
            batch = [await self._outgoing.get()]
            while len(batch) < _BATCH and not self._outgoing.empty():
                batch.append(self._outgoing.get_nowait())
            # As tasks, also because the client can swallow its caller's cancellation.
            for outcome in await asyncio.gather(*starmap(one, batch), return_exceptions=True):
                if outcome is not None:
                    raise outcome

    async def _repeat_when_due(self) -> None:
        while True:
            self._heard, was_sending = 0, not self._outgoing.empty()
            await asyncio.sleep(FIRST_WAIT_SECONDS / 2)
            # Repeats would delay first copies. And while those go out few answers are read, so
            # silence means something only after a whole wait of listening.
            if was_sending or not self._outgoing.empty():
                continue
            # While messages pour in, the answer is likely to be among those not read yet.
            grace = LONGEST_HOLD_BACK_SECONDS if self._heard > _BATCH else 0
            for charger, message in self._outbox.take_due(
                time.monotonic(), grace, self._has_unread
            ):
                self.send(charger, message)
