"""One of every kind of wallbox, from plug-in to verified bills, through Mosquitto."""

import contextlib

import pytest

from aggregator.daemon import AggregatorDaemon
from aggregator.ledger.bills import find_bills
from aggregator.ledger.database import open_database
from aggregator.settings import AggregatorSettings
from charger_agent.daemon import AgentDaemon
from charger_agent.settings import AgentSettings
from hw.sim.car import Car
from hw.sim.wallbox import Wallbox
from protocol.money import MILLION
from service.settings import load_settings
from service.tasks import running
from simulation.stepped_clock import SteppedClock
from tests.support.installs import install
from tests.support.settings import address, agent_file, aggregator_file
from tests.support.waiting import until
from tests.support.world import at

KINDS = {
    "tcp": "tcp abb-terra-ac",
    "rtu": "serial phoenix-ev-cc abb-b23",
    "ocpp16": "ocpp1.6",
    "ocpp201": "ocpp2.0.1",
    "gpio": "gpio",
}
STEP_SECONDS = 10


async def test_a_mixed_street(tmp_path, mosquitto):
    clock, broker = SteppedClock(at(0.2)), address(mosquitto)
    market = {
        "chargers": list(KINDS),
        "slot_minutes": 15,
        "longest_stay_hours": 2,
        "timezone": "UTC",
    }
    settings = load_settings(aggregator_file(tmp_path, market, broker=broker), AggregatorSettings)
    daemons, boxes, installs = [AggregatorDaemon(settings, clock)], {}, []

    def at_rest():
        links = [each.link for each in daemons]
        settled = all(link and link.connected.is_set() and link.all_answered for link in links)
        told = [each.catch_up() for each in installs]
        return all(told) and settled and clock.asleep == len(links) + 1

    async def run_until(hour):
        while await until(at_rest) and clock.now() < at(hour):
            # An S0 meter tells the power by the time between pulses, so each comes on time.
            start, pins = clock.now(), installs[list(KINDS).index("gpio")]
            parts = 4 * STEP_SECONDS if boxes["gpio"].power_w else 1
            for part in range(1, parts + 1):
                clock.move_to(start + STEP_SECONDS * part / parts)
                pins.catch_up()

    async with contextlib.AsyncExitStack() as stack:
        for name, kind in KINDS.items():
            boxes[name] = Wallbox(clock.now, meter_wh=3_000_000)
            installs.append(
                found := await stack.enter_async_context(install(kind, boxes[name], tmp_path))
            )
            wallbox, meter = (
                each and {k: str(v) for k, v in each.items()}
                for each in (found.wallbox, found.meter)
            )
            file = agent_file(
                tmp_path,
                name,
                charger=name,
                broker=broker,
                store=f"{name}.db",
                wallbox=wallbox,
                meter=meter,
                wiring={"min_amps": 16 if name == "gpio" else 6},
                timezone="UTC",
                profile=[{"by": "01:00", "must": {"kwh": 1.5, "up_to": 40}}],
                poll_seconds=STEP_SECONDS,
            )
            daemons.append(AgentDaemon(load_settings(file, AgentSettings), clock))
        for daemon in daemons:
            await stack.enter_async_context(running(daemon.run()))

        await run_until(0.21)
        for box in boxes.values():
            box.plug_in(Car())
        await run_until(1.02)
        assert [each.snapshot().trouble for each in daemons[1:]] == [None] * len(KINDS)
        for box in boxes.values():
            box.unplug()
        await run_until(1.04)

    bills = {each.charger: each for each in find_bills(open_database(settings.ledger))}
    for name, box in boxes.items():
        bill, flowed = bills[name].bill, box.meter_wh - 3_000_000
        assert (bills[name].differences, bill.outside) == ((), ()), name
        # The slot of the plug-in was priced with nobody there. In the next three, the neighbours
        # want eight units, so the third of a slot is the cheapest left: 18 + 2 * 0.5.
        prices = [bill.terms.per_kwh(line.price) / MILLION for line in bill.units]
        assert prices == [18, 19, 19], name
        assert flowed == pytest.approx(1500, abs=40), name
        assert 0 <= flowed - bill.billed_wh < (10 if name == "rtu" else 1), name
