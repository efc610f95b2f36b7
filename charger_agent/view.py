"""What the driver's page and Home Assistant see of the running agent, and how they ask it."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from charger_agent.logic.agent import Agent
from charger_agent.logic.requests import Request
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


@dataclass(frozen=True)
class Controls:
    snapshot: Callable[[], Snapshot]
    submit: Callable[[Request], Awaitable[None]]
    """Returns once the request is stored and, unless a device holds the agent up, carried out."""
