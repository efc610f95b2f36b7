"""The embedded broker keeps nothing of a client that is refused, silent or gone."""

import asyncio
import contextlib

import aiomqtt
import pytest
from msgspec.structs import replace

from aggregator.access import embedded
from aggregator.settings import EmbeddedBroker
from protocol.link import new_client
from service.address import free_port
from tests.support.waiting import until

ACCEPTED, PING, PONG = b"\x20\x02\x00\x00", b"\xc0\x00", b"\xd0\x00"


@pytest.fixture
async def served(monkeypatch):
    made, real = [], embedded.GuardedBroker.start
    monkeypatch.setattr(embedded.GuardedBroker, "start", lambda it: made.append(it) or real(it))
    async with embedded.embedded_broker(EmbeddedBroker(port=free_port()), lambda _: None) as broker:
        yield broker, made[0]._sessions


@pytest.fixture
async def skip(monkeypatch):
    """Moves the event loop's clock on."""
    loop, skipped = asyncio.get_running_loop(), []
    real = loop.time
    monkeypatch.setattr(loop, "time", lambda: real() + sum(skipped))
    return skipped.append


def login(broker, keep_alive):
    texts = (each.encode() for each in ("client", broker.username, broker.password))
    body = b"\x00\x04MQTT\x04\xc2" + keep_alive.to_bytes(2)
    body += b"".join(len(each).to_bytes(2) + each for each in texts)
    return bytes([0x10, len(body)]) + body


async def test_a_refused_login_leaves_no_session(served):
    broker, sessions = served
    for _ in range(3):
        with pytest.raises(aiomqtt.MqttError, match="Not authorized"):
            async with new_client(replace(broker, password="mistyped"), "test"):
                pass
    await until(lambda: not sessions, 5)


async def test_a_client_stays_while_it_pings_and_is_dropped_once_silent(served, skip):
    broker, sessions = served
    reader, writer = await asyncio.open_connection(broker.host, broker.port)
    with contextlib.closing(writer):
        writer.write(login(broker, keep_alive=60))
        assert await reader.readexactly(4) == ACCEPTED
        for _ in range(3):
            skip(80)
            writer.write(PING)
            assert await reader.readexactly(2) == PONG
        skip(91)
        assert await asyncio.wait_for(reader.read(), 5) == b""
        await until(lambda: not sessions, 5)


async def test_a_connection_that_never_logs_in_is_dropped(served, monkeypatch):
    monkeypatch.setattr(embedded, "LOGIN_SECONDS", 0, raising=False)
    reader, writer = await asyncio.open_connection(served[0].host, served[0].port)
    with contextlib.closing(writer):
        assert await asyncio.wait_for(reader.read(), 5) == b""
