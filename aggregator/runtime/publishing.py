"""What a market says once a step has been stored, over a real link or a simulated one."""

from collections.abc import Iterable
from typing import Protocol

from aggregator.market.market import Changes
from aggregator.market.session import MarketSession
from aggregator.runtime.stored_market import Arrival
from protocol.messages import Down, Hello


class Sender(Protocol):
    def send(self, charger: str, message: Down) -> None: ...

    def repeat(self, charger: str, key: str, message: Down | None) -> None: ...

    def repeat_now(self, charger: str) -> None: ...


def post_sessions(link: Sender, sessions: Iterable[MarketSession]) -> None:
    for session in sessions:
        link.repeat(session.charger, session.id, session.unanswered)


def post_step(link: Sender, arrivals: Iterable[Arrival], changes: Changes) -> None:
    for charger, reply in changes.replies:
        link.send(charger, reply)
    post_sessions(link, changes.sessions.values())
    for charger in sorted({each.charger for each in arrivals if isinstance(each.message, Hello)}):
        link.repeat_now(charger)
