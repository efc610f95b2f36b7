from collections import Counter

import aiomqtt

from protocol.link import Broker, Link
from protocol.messages import Ack, Hello
from protocol.wire import charger_of, decode_up, subscription
from service.address import free_port
from service.tasks import running
from tests.support.brokers import mosquitto_process
from tests.support.waiting import until


def pair(broker, heard):
    def hear(topic, payload):
        heard.append(decode_up(topic, payload))

    listener = Link(broker, "listener", subscription("+", "up"), hear)
    return Link(broker, "speaker", subscription("home", "down"), hear), listener


async def test_a_message_is_repeated_until_it_is_answered(mosquitto):
    heard = []
    speaker, listener = pair(mosquitto, heard)
    async with running(speaker.run()):
        await speaker.connected.wait()
        speaker.repeat("home", "key", Hello())
        async with running(listener.run()):
            await until(lambda: len(heard) >= 2)
    assert heard[:2] == [Hello(), Hello()]
    assert not speaker.all_answered
    speaker.repeat("home", "key", None)
    assert speaker.all_answered


async def test_nothing_is_repeated_to_a_charger_whose_answer_may_be_unread(mosquitto):
    heard, unread = Counter(), {"slow"}
    speaker = Link(mosquitto, "test", "nothing", lambda *_: None, has_unread=unread.__contains__)
    listener = Link(
        mosquitto,
        "test",
        subscription("+", "up"),
        lambda topic, _: heard.update([charger_of(topic)]),
    )
    async with running(listener.run()), running(speaker.run()):
        await until(lambda: listener.connected.is_set() and speaker.connected.is_set())
        for charger in ("slow", "silent"):
            speaker.repeat(charger, "key", Hello())
        await until(lambda: heard["silent"] > 1)
        assert heard["slow"] == 1
        unread.clear()
        await until(lambda: heard["slow"] > 1)


async def test_the_link_outlives_its_broker(tmp_path):
    heard, port = [], free_port()
    speaker, listener = pair(Broker(host="127.0.0.1", port=port), heard)
    async with running(speaker.run()), running(listener.run()):
        for seq in range(2):
            speaker.repeat("home", "key", message := Ack(session="s", seq=seq))
            with mosquitto_process(tmp_path, port):
                await until(lambda message=message: message in heard)
            await until(lambda: not speaker.connected.is_set())
    assert {each.seq for each in heard} == {0, 1}


async def test_a_retained_message_is_ignored(mosquitto):
    heard = []
    speaker, listener = pair(mosquitto, heard)
    async with aiomqtt.Client(mosquitto.host, mosquitto.port) as client:
        stale = b'{"session": "s", "seq": 1}'
        await client.publish("fairplug/v1/home/up/ack", stale, qos=1, retain=True)
    async with running(listener.run()), running(speaker.run()):
        speaker.repeat("home", "key", Hello())
        await until(lambda: heard)
    assert heard[0] == Hello()
