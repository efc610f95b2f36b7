"""What has not been answered yet, and when to say it again. It does no I/O and reads no clock."""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass

from protocol.backoff import backoff
from protocol.messages import Down, Up

FIRST_WAIT_SECONDS = 1.0
LONGEST_REPEAT_SECONDS = 300.0


@dataclass
class _Unanswered:
    message: Up | Down
    due: float
    repeats: int


class Outbox:
    def __init__(self, chance: random.Random | None = None) -> None:
        self._chance = chance or random.Random()
        self._waiting: dict[str, dict[str, _Unanswered]] = {}

    @property
    def chargers(self) -> list[str]:
        """Those with something unanswered."""
        return list(self._waiting)

    @property
    def next_due(self) -> float:
        return min((item.due for item in self._items()), default=math.inf)

    @property
    def being_ignored(self) -> bool:
        """Whether something has had to be repeated twice."""
        return any(item.repeats >= 2 for item in self._items())

    def put(self, now: float, charger: str, key: str, message: Up | Down) -> bool:
        """Hold `message` in place of any other under `key`. If it is new, it is due at once."""
        waiting = self._waiting.setdefault(charger, {})
        old = waiting.get(key)
        if old and old.message == message:
            return False
        repeats = old.repeats if old else 0
        waiting[key] = _Unanswered(message, now + FIRST_WAIT_SECONDS, repeats)
        return True

    def mark_answered(self, charger: str, key: str) -> None:
        waiting = self._waiting.get(charger, {})
        waiting.pop(key, None)
        if not waiting:
            self.forget(charger)

    def forget(self, charger: str) -> None:
        self._waiting.pop(charger, None)

    def take_all(self, now: float, charger: str) -> list[Up | Down]:
        """For a peer that is back: everything is due, and the waits begin again."""
        items = self._waiting.get(charger, {}).values()
        for item in items:
            item.due, item.repeats = now + FIRST_WAIT_SECONDS, 0
        return [item.message for item in items]

    def take_due(
        self, now: float, grace: float = 0, skip: Callable[[str], bool] = lambda charger: False
    ) -> list[tuple[str, Up | Down]]:
        """What has been due for `grace` seconds. Each then waits about twice as long as before."""
        due = []
        for charger, waiting in self._waiting.items():
            for item in waiting.values():
                if item.due <= now - grace and not skip(charger):
                    item.repeats += 1
                    wait = backoff(FIRST_WAIT_SECONDS, LONGEST_REPEAT_SECONDS, item.repeats)
                    item.due = now + wait * self._chance.uniform(0.75, 1)
                    due.append((charger, item.message))
        return due

    def _items(self) -> list[_Unanswered]:
        return [item for waiting in self._waiting.values() for item in waiting.values()]
