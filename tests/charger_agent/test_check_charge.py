"""`check --charge` against simulated wallboxes, with a fault for each remedy."""

import asyncio
import contextlib

import pytest

from charger_agent.logic.agent import AgentChanges
from charger_agent.settings import AgentSettings
from charger_agent.status import telling_status
from charger_agent.store import Store
from charger_agent.tools.charge import caution, check_charging
from hw.gpio import GpioCharger
from hw.interfaces import MeterReading
from hw.modbus.driver import ModbusMeter
from hw.sim import ocpp_client
from hw.sim.car import Car
from hw.sim.wallbox import Wallbox
from protocol.parsing import InputError
from protocol.share import Allotment, Share
from service.clock import SharedClock
from service.settings import load_settings
from simulation.stepped_clock import SteppedClock
from tests.support.commands import command
from tests.support.installs import install
from tests.support.settings import agent_file
from tests.support.waiting import until

KEBA, OCPP, PHOENIX = "tcp keba-p30", "ocpp1.6", "tcp phoenix-ev-cc eastron-sdm630"
STEPS = ["car", "start", "meter", "current", "phases", "pause", "resume", "stop"]


class HurriedClock(SteppedClock):
    """Each wait passes at once, and the devices catch up."""

    catch_up, step, steps = None, 10, 1

    async def wait(self, moment, wake):
        for _ in range(self.steps):
            self.move_to(self.now() + self.step / self.steps)
            if not self.catch_up():
                await until(self.catch_up)


class Box(Wallbox):
    """With the habits that a wrong setting comes from."""

    habit = None

    def set_limit(self, amps):
        if self.habit == "needs 8 A" and amps < 8:
            amps = 0
        if self.habit != "never pauses" or amps:
            super().set_limit(16 if self.habit == "keeps its current" and amps else amps)

    def enable(self, enabled):
        super().enable(enabled or (self.habit == "never pauses" and self.enabled))

    @property
    def shown_wh(self):
        return super().shown_wh // (1000 if self.habit == "counts kWh" else 1)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(ocpp_client, "LOOK_SECONDS", 0.001)

    async def run(kind, car=(), habit=None, wallbox=(), after=lambda step, box: None, **changes):
        clock, found = HurriedClock(1_800_000_000), {}
        box = Box(clock.now, meter_wh=1_234_000)
        if car is not None:
            box.plug_in(Car(**dict(car)))
        box.habit = habit
        if habit in ("stale", "error"):
            box.set_fault(habit, True)

        def tell(finding):
            found[finding[0]] = finding[1:]
            after(finding[0], box)

        async with install(kind, box, tmp_path) as made:
            devices = {"wallbox": made.wallbox | dict(wallbox), "meter": made.meter}
            file = agent_file(tmp_path, **devices, **({"wiring": {}} | changes))
            clock.catch_up, clock.steps = made.catch_up, 100 if kind == "gpio" else 1
            if kind == "gpio":
                monkeypatch.setattr("hw.gpio.GpioCharger.state", carried(made.catch_up))
            try:
                await check_charging(load_settings(file, AgentSettings), clock, 60, tell)
            finally:
                assert habit == "never pauses" or not box.power_w
        return found

    return run


def carried(carry):
    state = GpioCharger.state
    return lambda charger: carry() and state(charger)


@pytest.mark.parametrize("kind", [KEBA, PHOENIX, OCPP, "ocpp2.0.1", "gpio"])
async def test_a_sound_install_passes_every_step(run, kind):
    found = await run(kind, wiring={"min_amps": 16} if kind == "gpio" else {})
    assert [step for step, (passed, _) in found.items() if passed] == STEPS, found


@pytest.mark.parametrize(
    ("kind", "case", "step", "words"),
    [
        (KEBA, {"car": {"phases": 3}}, "phases", "`wiring.phases: 3`"),
        (KEBA, {"car": {"stored_wh": 60_000}}, "start", "full, asleep"),
        (KEBA, {"car": {"most_power_w": 1200}}, "current", "nearly full"),
        (KEBA, {"car": {"most_pauses": 0}}, "resume", "`car.most_pauses: 0`"),
        (KEBA, {"habit": "needs 8 A"}, "current", "`wiring.min_amps`"),
        ("gpio", {"wiring": {"min_amps": 6, "max_amps": 6}}, "phases", "controller's current"),
        (KEBA, {"habit": "stale"}, "meter", "separate `meter`"),
        (KEBA, {"habit": "error"}, "wallbox", "state F"),
        (KEBA, {"habit": "keeps its current"}, "current", "control by Modbus"),
        (KEBA, {"after": lambda _, box: box.unplug()}, "car", "unplugged"),
        (OCPP, {"habit": "counts kWh"}, "meter", "`wallbox.energy_scale: 1000`"),
        (OCPP, {"wallbox": {"energy_scale": 1000}}, "meter", "`wallbox.energy_scale: 1`"),
        (OCPP, {"habit": "keeps its current"}, "current", "`wallbox.profile_kind: Relative`"),
        (OCPP, {"habit": "never pauses"}, "pause", "`wallbox.pause: stop`"),
        (OCPP, {"car": {"most_pauses": 0}, "wallbox": {"pause": "stop"}}, "resume", "profile`"),
    ],
)
async def test_a_failure_names_its_remedy(run, kind, case, step, words):
    found = await run(kind, **case)
    assert [each for each, (passed, _) in found.items() if not passed] == [step], found
    assert words in found[step][1]


@pytest.mark.parametrize(
    ("kind", "shown", "step", "words"),
    [
        (KEBA, lambda wh, watts: (0, 0), "start", "name a separate `meter`"),
        (PHOENIX, lambda wh, watts: (None, None), "start", "is `meter` in the wallbox's supply"),
        (PHOENIX, lambda wh, watts: (wh, -watts), "start", "runs backwards"),
        (PHOENIX, lambda wh, watts: (None, watts), "meter", "nothing could be billed"),
        (PHOENIX, lambda wh, watts: (wh, watts + 200), "pause", "sees other loads"),
        (PHOENIX, lambda wh, watts: (wh, None), None, None),
    ],
)
async def test_a_poor_meter_is_not_taken_for_the_car(run, monkeypatch, kind, shown, step, words):
    read = ModbusMeter.read

    async def misread(meter):
        true = await read(meter)
        return MeterReading(*shown(true.energy_wh, true.power_w))

    monkeypatch.setattr(ModbusMeter, "read", misread)
    failed = {each: seen for each, (passed, seen) in (await run(kind)).items() if not passed}
    assert list(failed) == [step] * bool(step), failed
    assert step is None or words in failed[step]


async def test_a_box_that_withholds_is_blamed_and_not_the_car(run, monkeypatch):
    monkeypatch.setattr("charger_agent.hardware.Hardware.withholding", True)
    passed, seen = (await run(KEBA, {"most_power_w": 0}))["start"]
    assert (passed, "offers nothing" in seen, "asleep" in seen) == (False, True, False)


async def test_a_way_that_the_driver_found_by_itself_is_named(run, monkeypatch):
    monkeypatch.setattr("hw.ocpp.charger.OcppCharger.advice", ["pause: stop"])
    found = await run(OCPP)
    assert all(passed for passed, _ in found.values()), found
    assert "`pause: stop`" in found["settings"][1]


def test_a_limit_that_only_the_store_knows_is_warned_of(tmp_path):
    settings = load_settings(agent_file(tmp_path, store="a.db"), AgentSettings)
    assert caution(settings) is None
    with contextlib.closing(Store(settings.store)) as store:
        store.save(AgentChanges(allotment=Allotment(Share(1400))))
    assert "the street's limit" in caution(settings)


async def test_a_sleeping_car_is_woken_and_one_on_fewer_phases_is_remarked_on(run):
    found = await run(KEBA, {"sleeps_after_seconds": -1}, wiring={"phases": 3})
    assert all(passed for passed, _ in found.values()), found
    assert "woken" in found["start"][1]
    assert "`wiring.phases: 1`" in found["phases"][1]


async def test_a_check_that_is_stopped_pauses_the_box(run):
    def stop(step, _):
        if step == "start":
            asyncio.current_task().cancel()

    with pytest.raises(asyncio.CancelledError):
        await asyncio.create_task(run(KEBA, after=stop))


async def test_it_refuses_with_no_car_or_beside_the_agent(run, tmp_path):
    with pytest.raises(InputError, match="no car is plugged in"):
        await run(KEBA, None)
    async with telling_status(tmp_path / "a.db", lambda: ["Charging."]):
        with pytest.raises(InputError, match="the agent is running"):
            await asyncio.to_thread(asyncio.run, run(KEBA, store="a.db"))


async def test_the_command_warns_and_shares_a_clock_with_the_simulators_car(tmp_path):
    SharedClock(clock := tmp_path / "clock.json").set(1_800_000_000, speed=60)
    (script := tmp_path / "script").write_text("plug\n")
    serve = ("keba", "--tcp", "127.0.0.1:0", "--script", script, "--clock-file", clock)
    pipes = {"stdin": asyncio.subprocess.DEVNULL, "stdout": asyncio.subprocess.PIPE}
    sim = await asyncio.create_subprocess_exec(
        *command("sim", "charger", *serve, "--kw", 2, "--battery-kwh", 40), **pipes
    )
    try:
        port = int((await sim.stdout.readline()).rpartition(b":")[2].strip(b".\n"))
        box = {"device": "keba-p30", "host": "127.0.0.1", "port": port}
        file = agent_file(
            tmp_path, wallbox=box, meter=None, clock_file="clock.json", street_has_limit=True
        )
        check = await asyncio.create_subprocess_exec(
            *command("agent", "check", "--charge", "-s", file),
            stderr=asyncio.subprocess.STDOUT,
            **pipes,
        )
        said = (await check.communicate())[0].decode()
    finally:
        with contextlib.suppress(ProcessLookupError):
            sim.terminate()
        await sim.wait()
    assert check.returncode == 0, said
    assert "the street's limit" in said.splitlines()[0]
    assert "10 A offered, 2.00 kW" in said
