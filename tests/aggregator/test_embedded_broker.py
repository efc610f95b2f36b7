"""Where the library behind the embedded broker needs mending."""

import asyncio

import pytest

from aggregator.access.embedded import embedded_broker
from aggregator.settings import EmbeddedBroker
from protocol.link import new_client
from service.address import free_port


@pytest.fixture
async def broker():
    async with embedded_broker(EmbeddedBroker(port=free_port()), lambda _: None) as broker:
        yield broker


async def test_a_retained_message_does_not_reach_the_next_to_connect(broker):
    async with new_client(broker, "first") as first:
        await first.subscribe("private")
        await first.publish("private", "a report", retain=True)
        await anext(first.messages)
        async with new_client(broker, "second") as second:
            await second.subscribe("own")
            await second.publish("own")
            assert (await anext(second.messages)).topic.value == "own"


async def test_no_message_is_dropped_while_others_subscribe(broker):
    async with new_client(broker, "first") as first, new_client(broker, "second") as second:
        await first.subscribe("+")
        await second.subscribe("count")
        await asyncio.gather(
            *(first.publish("count", number) for number in range(10)),
            second.subscribe([(f"new/{number}", 0) for number in range(50)]),
        )
        await first.publish("count", 10)
        heard = []
        while 10 not in heard:
            heard.append(int((await anext(second.messages)).payload))
        assert heard == list(range(11))
