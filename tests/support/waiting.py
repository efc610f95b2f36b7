import asyncio


async def until(condition, seconds=120):
    """Return the first true result of `condition`. The limit only ends a test that hangs."""
    async with asyncio.timeout(seconds):
        while not (result := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.002)
    return result
