import threading
from dataclasses import replace

import aiomqtt

from aggregator.daemon import AggregatorDaemon
from aggregator.mechanism import MECHANISMS
from aggregator.settings import AggregatorSettings
from service.address import free_port
from service.settings import load_settings
from service.tasks import running
from simulation.stepped_clock import SteppedClock
from tests.support.settings import PASSWORD, aggregator_file
from tests.support.waiting import until
from tests.support.world import at


async def test_the_event_loop_runs_on_while_a_slot_is_cleared(tmp_path, monkeypatch):
    clock, port, real = SteppedClock(at(0.5)), free_port(), MECHANISMS["forecast"]
    clearing, release = threading.Event(), threading.Event()

    def slow_pricing(*arguments):
        if clock.now() > at(0.5):
            clearing.set()
            assert release.wait(60)
        return real.pricing(*arguments)

    monkeypatch.setitem(MECHANISMS, "forecast", replace(real, pricing=slow_pricing))
    file = aggregator_file(tmp_path, embedded_broker={"port": port})
    daemon = AggregatorDaemon(load_settings(file, AggregatorSettings), clock)
    async with running(daemon.run()):
        await until(lambda: clock.asleep == 2 and daemon.link.connected.is_set())
        clock.move_to(at(1))
        await until(clearing.is_set)
        async with aiomqtt.Client(
            "127.0.0.1", port, username="home-01", password=PASSWORD
        ) as client:
            await client.subscribe("fairplug/v1/home-01/down/+")
            await client.publish("fairplug/v1/home-01/up/hello", "{}")
            await client.publish("fairplug/v1/home-01/up/hello", "nonsense")
            assert (await anext(client.messages)).topic.value.endswith("refusal")
            release.set()
            assert (await anext(client.messages)).topic.value.endswith("welcome")
