"""A power limit from outside: a grid operator's contact, or watts on an MQTT topic."""

import contextlib
import math
from collections.abc import AsyncIterator, Callable
from typing import Annotated

import structlog
from msgspec import Meta

from hw.settings import Pin
from protocol.link import Broker, Link
from protocol.money import parse_number
from service.settings import Section
from service.tasks import running, supervise

log = structlog.get_logger()


class LimitSettings(Section, frozen=True, kw_only=True):
    pin: Pin | None = None
    kw: Annotated[float, Meta(ge=0, le=100)] = 4.2
    """While the pin's contact is closed."""
    topic: (
        Annotated[str, Meta(pattern=r"^[^#+\x00]{1,200}\Z", description="a topic with no # or +")]
        | None
    ) = None
    broker: Broker | None = None
    valid_minutes: Annotated[int, Meta(ge=1, le=1440)] = 15
    """A limit from the topic lapses, so that a dead sender cannot strand the car."""


@contextlib.asynccontextmanager
async def open_limit(
    settings: LimitSettings,
    broker: Broker,
    now: Callable[[], float],
    wake: Callable[[], None],
) -> AsyncIterator[Callable[[], float]]:
    """Yields a function that gives the limit in watts, which is infinite when there is none."""
    heard_w, heard_until, contact = math.inf, 0.0, None

    def on_message(_: str, payload: bytes) -> None:
        nonlocal heard_w, heard_until
        text = payload[:40].decode(errors="replace").strip().lower()
        try:
            heard_w = math.inf if text in ("", "off", "none") else max(0, float(parse_number(text)))
        except ValueError as error:
            log.warning("power limit ignored", cause=str(error))
            return
        heard_until = now() + 60 * settings.valid_minutes
        wake()

    def limit_w() -> float:
        closed = contact is not None and contact.is_active
        return min(
            1000 * settings.kw if closed else math.inf, heard_w if now() < heard_until else math.inf
        )

    async with contextlib.AsyncExitStack() as stack:
        if settings.pin is not None:
            from hw.gpio import input_pin  # Only a Pi needs it.

            contact = stack.enter_context(input_pin(settings.pin))
        if settings.topic:
            link = Link(settings.broker or broker, "fairplug-limit", settings.topic, on_message)
            await stack.enter_async_context(running(supervise("power limit", link.run)))
        yield limit_w
