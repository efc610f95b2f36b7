"""`fairplug-agent check`: is this install ready to charge?"""

import asyncio
import contextlib
import os
import time
from collections.abc import AsyncIterator

from charger_agent.hardware import Hardware
from charger_agent.house import HouseSettings, open_house
from charger_agent.settings import AgentSettings
from charger_agent.status import ask_status
from charger_agent.tools.probe import what_to_check
from charger_agent.wording import doubt
from hw.devices import Workbench, open_devices
from hw.settings import DeviceSettings
from protocol.link import Broker, Link
from protocol.messages import Down, Hello, Refusal, Welcome
from protocol.parsing import InputError
from protocol.terms import Terms
from protocol.wire import decode_down, subscription
from service.clock import Clock
from service.tasks import running

CLOCK_TOLERANCE_SECONDS = 10

Finding = tuple[str, bool, str]
"""What was tested, whether it passed, and what was seen."""


async def run_checks(
    settings: AgentSettings, clock: Clock, seconds: float
) -> AsyncIterator[Finding]:
    """Each test waits up to `seconds` for an answer. Nothing is switched or stored."""
    yield "settings", True, f"charger {settings.charger}, {settings.home.most_watts / 1000:.1f} kW"
    place = settings.store if settings.store.exists() else settings.store.parent
    writable = os.access(place, os.W_OK)
    yield "store", writable, f"{place} is {'' if writable else 'not '}writable"
    for finding in await _devices(settings, clock, seconds):
        yield finding
    if settings.house:
        yield await _house(settings.house, settings.broker, clock, seconds)
    for finding in await _link(settings, clock, seconds):
        yield finding
    if (limit := settings.power_limit).topic:
        yield await _listening("limit", limit.broker or settings.broker, limit.topic, seconds)
    if assistant := settings.home_assistant:
        yield await _listening("assistant", assistant.broker, assistant.status_topic, seconds)


async def _house(house: HouseSettings, broker: Broker, clock: Clock, seconds: float) -> Finding:
    deadline = time.monotonic() + (seconds if isinstance(house.meter, str) else 0)
    try:
        async with contextlib.AsyncExitStack() as stack:
            opened = open_house(house, broker, Workbench(stack, clock.now), lambda: None)
            meter = await stack.enter_async_context(opened)
            while (reading := await meter.fresh()) is None:
                if time.monotonic() >= deadline:
                    return "house", False, meter.problem or f"nothing came on {house.meter}"
                await asyncio.sleep(0.05)
    except InputError as error:
        return "house", False, str(error)
    shown = [] if reading.watts is None else [f"{reading.watts / 1000:.1f} kW"]
    shown += [f"L{phase} {amps:.1f} A" for phase, amps in enumerate(reading.amps, 1)]
    if house.solar and reading.watts is None:
        return "house", False, "house.solar needs the meter's watts, and it gives only amps"
    shown += [f"under a fuse of {house.fuse_amps} A"] if house.fuse_amps else []
    return "house", True, ", ".join(shown)


async def _listening(what: str, broker: Broker, topic: str, seconds: float) -> Finding:
    link = Link(broker, "fairplug-check", topic, lambda topic, payload: None)
    deadline = time.monotonic() + seconds
    async with running(link.run()):
        while not link.connected.is_set():
            if link.problem or time.monotonic() > deadline:
                return what, False, f"{broker!r}: {link.problem or 'no answer'}"
            await asyncio.sleep(0.05)
    return what, True, f"listening to {topic} on {broker!r}"


async def _devices(settings: AgentSettings, clock: Clock, seconds: float) -> list[Finding]:
    try:
        async with open_devices(settings.wired_wallbox, settings.meter, clock.now) as devices:
            hardware = Hardware(*devices)
            deadline = time.monotonic() + (seconds if settings.wallbox.listen else 0)
            state, reading = await hardware.look()
            while state is None and time.monotonic() < deadline:
                await asyncio.sleep(0.2)
                state, reading = await hardware.look()
    except InputError as error:
        running_agent = ask_status(settings.store) is not None
        return [
            ("wallbox", False, f"{error}. Stop the agent first." if running_agent else str(error))
        ]
    wallbox_ok = state is not None and state.plugged_in is not None
    # Many OCPP boxes report their meter only during a transaction.
    meter_ok = reading.energy_wh is not None or bool(state and settings.wallbox.listen)

    def advice(device: DeviceSettings) -> str:
        return "\n".join([hardware.trouble or "no value", *what_to_check(device, "`{}`".format)])

    shown = (
        "no reading yet" if reading.energy_wh is None else f"{reading.energy_wh / 1000:,.3f} kWh"
    )
    if not meter_ok:
        with_wallbox = settings.meter is None and not wallbox_ok
        shown = (
            "it is read through the wallbox"
            if with_wallbox
            else advice(settings.meter or settings.wallbox)
        )
    return [
        ("wallbox", wallbox_ok, f"state {state}" if wallbox_ok else advice(settings.wallbox)),
        ("meter", meter_ok, shown),
    ]


async def _link(settings: AgentSettings, clock: Clock, seconds: float) -> list[Finding]:
    answers: asyncio.Queue[Down] = asyncio.Queue()

    def on_message(topic: str, payload: bytes) -> None:
        with contextlib.suppress(InputError):
            if isinstance(message := decode_down(topic, payload), Welcome | Refusal):
                answers.put_nowait(message)

    name, answer = settings.charger, None
    link = Link(
        settings.broker,
        "fairplug-check",
        subscription(name, "down"),
        on_message,
    )
    link.repeat(name, "hello", Hello())
    async with running(link.run()):
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                answer = await answers.get()
        if not link.connected.is_set():
            return [("broker", False, f"{settings.broker!r}: {link.problem or 'no answer'}")]
    findings = [("broker", True, f"connected to {settings.broker!r}")]
    if not isinstance(answer, Welcome):
        cause = (
            answer.reason
            if isinstance(answer, Refusal)
            else "no answer: is it running, and is this charger enrolled?"
        )
        return [*findings, ("aggregator", False, cause)]
    skew = clock.now() - answer.now
    in_step = abs(skew) <= CLOCK_TOLERANCE_SECONDS
    return [
        *findings,
        *_terms(settings, answer.terms),
        (
            "clock",
            in_step,
            f"{skew:+.0f} s from the aggregator's" + ("" if in_step else ": is NTP on?"),
        ),
    ]


def _terms(settings: AgentSettings, terms: Terms) -> list[Finding]:
    """A low cap is no failure: the operator may mean it."""
    cap = f"{terms.cap_watts / 1000:g} kW"
    prices = f"a price in {terms.currency} a kWh for every {terms.slot_seconds // 60} minutes"
    findings = [("aggregator", True, f"up to {cap}, {prices}")]
    wiring_watts = settings.wiring.watts(settings.wiring.max_amps)
    if terms.cap_watts < wiring_watts:
        wiring_kw = f"{wiring_watts / 1000:g}"
        advice = (
            f"the cap of {cap} is below the wiring's {wiring_kw} kW. The operator raises it with\n"
            f"fairplug-aggregator enroll {settings.charger} --kw {wiring_kw}"
        )
        findings.append(("cap", True, advice))
    if question := doubt(max(int(habit.must.up_to) for habit in settings.profile), terms):
        findings.append(("up_to", True, question))
    return findings
