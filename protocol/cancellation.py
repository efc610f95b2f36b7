"""Libraries and failing task groups can swallow a cancellation. A loop must stop all the same."""

import asyncio


def raise_if_cancelled() -> None:
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError from None
