"""What the driver's page and Home Assistant see of the running agent, and how they ask it."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from charger_agent.logic.agent import Agent
from charger_agent.logic.requests import Request
from charger_agent.plain_causes import plain_link_trouble, plain_trouble
from charger_agent.store import Store


@dataclass(frozen=True)
class Snapshot:
    now: float
    agent: Agent
    store: Store
    wallbox_answers: bool
    trouble: str | None
    market_trouble: str | None
    """Why the market is not reachable."""

    @property
    def plain_trouble(self) -> str | None:
        return self.trouble and plain_trouble(self.trouble)

    @property
    def plain_market_trouble(self) -> str | None:
        return self.market_trouble and plain_link_trouble(self.market_trouble)


@dataclass(frozen=True)
class Controls:
    snapshot: Callable[[], Snapshot]
    submit: Callable[[Request], Awaitable[None]]
    """Returns once the request is stored and, unless a device holds the agent up, carried out."""
