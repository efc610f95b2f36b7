"""Python 3.11's `wait_for`, which our libraries use, drops a cancellation that meets a reply."""

import asyncio

from charger_agent.daemon import AgentDaemon
from charger_agent.settings import AgentSettings
from hw.sim.car import Car
from hw.sim.modbus_server import phoenix_with_meter, serve_tcp
from hw.sim.wallbox import Wallbox
from service.settings import load_settings
from simulation.stepped_clock import SteppedClock
from tests.support.settings import address, agent_file, devices
from tests.support.world import at


async def test_an_agent_stops_at_any_moment_of_a_cycle(tmp_path, mosquitto):
    clock = SteppedClock(at(1))
    box = Wallbox(clock.now)
    box.plug_in(Car())
    async with serve_tcp(phoenix_with_meter(box)) as port:
        file = agent_file(tmp_path, broker=address(mosquitto), **devices(port))
        settings, turns, cycled = load_settings(file, AgentSettings), 0, False
        while not cycled:
            turns += 1
            task = asyncio.create_task(AgentDaemon(settings, clock).run())
            for _ in range(turns):
                await asyncio.sleep(0)
            cycled = clock.asleep
            task.cancel()
            await asyncio.wait([task], timeout=30)
            assert task.cancelled(), f"a cancellation after {turns} turns was lost"
    assert turns > 10
