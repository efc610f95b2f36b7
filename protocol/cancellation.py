"""Libraries and failing task groups can swallow a cancellation. A loop must stop all the same."""

import asyncio
import contextlib
from collections.abc import Iterator


def raise_if_cancelled() -> None:
    if _cancellations():
        raise asyncio.CancelledError from None


@contextlib.contextmanager
def keeping_cancellation() -> Iterator[None]:
    """Only one that comes within the block counts, so a cancelled task can still clean up."""
    before = _cancellations()
    try:
        yield
    finally:
        if _cancellations() > before:
            raise asyncio.CancelledError from None


def _cancellations() -> int:
    return task.cancelling() if (task := asyncio.current_task()) else 0
