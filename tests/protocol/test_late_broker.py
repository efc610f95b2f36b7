"""A client that gives up on a slow broker hangs up, so a late CONNACK finds nobody."""

import asyncio
import contextlib
import threading

import aiomqtt
import pytest

from protocol.link import Broker, new_client


@pytest.mark.parametrize("how", ["timeout", "cancelled", "cancelled while dialling"])
async def test_no_connection_is_left_behind(how, monkeypatch):
    calls, dialling, go_on = asyncio.Queue(), threading.Event(), threading.Event()
    dial = aiomqtt.Client._client_connect

    def slow_dial(client):
        dialling.set()
        go_on.wait()
        dial(client)

    monkeypatch.setattr(aiomqtt.Client, "_client_connect", slow_dial)
    async with await asyncio.start_server(
        lambda *ends: calls.put_nowait(ends), "127.0.0.1"
    ) as slow:
        client = new_client(Broker(host="127.0.0.1", port=slow.sockets[0].getsockname()[1]), "test")
        client.timeout = 0.01 if how == "timeout" else 60
        connecting = asyncio.create_task(client.__aenter__())
        await asyncio.to_thread(dialling.wait)
        if how == "cancelled while dialling":
            connecting.cancel()
            await asyncio.wait([connecting])
        go_on.set()
        reader, writer = await calls.get()
        if how == "cancelled":
            await reader.readexactly(1)
            connecting.cancel()
        with pytest.raises(aiomqtt.MqttError if how == "timeout" else asyncio.CancelledError):
            await connecting
        with contextlib.closing(writer), contextlib.suppress(ConnectionError):
            writer.write(b"\x20\x02\x00\x00")
            await asyncio.wait_for(reader.read(), 3)
