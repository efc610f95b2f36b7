"""The installer's commands, against `fairplug-sim charger` as its own process."""

import asyncio
import contextlib
import json
import math
import subprocess
from importlib.metadata import version

import aiomqtt
import pytest

from charger_agent.power_limit import LimitSettings, open_limit
from hw.modbus import register_map
from service.address import free_port
from simulation.stepped_clock import SteppedClock
from tests.support.commands import command, fairplug
from tests.support.installs import mock_pins, serial_cable
from tests.support.rig import open_rig
from tests.support.settings import address, agent_file


@contextlib.contextmanager
def started(*arguments):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    with subprocess.Popen(command(*arguments), **pipes) as process:
        try:
            yield process
        finally:
            process.terminate()
    assert process.returncode == 0


def sees(probe, **expected):
    return next(line for line in map(json.loads, probe.stdout) if expected.items() <= line.items())


@pytest.mark.parametrize("link", ["tcp", "serial", "ocpp"])
async def test_the_probe_follows_the_simulator(tmp_path, link):
    place = f"127.0.0.1:{free_port()}"
    async with serial_cable(tmp_path) if link == "serial" else contextlib.nullcontext("ab") as ends:
        serves, reads = {
            "tcp": (["keba", "--tcp", place],) * 2,
            "serial": [["heidelberg", "--serial", end] for end in ends],
            "ocpp": (["ocpp", "--connect", f"ws://{place}/box"], ["ocpp", "--listen", place]),
        }[link]
        with (
            started("sim", "charger", *serves) as sim,
            started("agent", "probe", *reads, "--json") as probe,
        ):
            assert sees(probe, state="A", power_w=0, energy_wh=1_234_500, fault=None)
            sim.stdin.write("plug\noffer 10\n")
            assert sees(probe, state="C", power_w=2300)
            sim.stdin.write("fault error\n")
            assert sees(probe, state="F")["fault"]


def test_the_probe_says_what_to_check_and_takes_a_users_map(tmp_path):
    own = tmp_path / "mine.yaml"
    own.write_text(register_map._MAPS.joinpath("keba-p30.yaml").read_text())
    done = fairplug(
        "agent", "probe", own, "--tcp", f"127.0.0.1:{free_port()}", "--once", "--json", status=1
    )
    assert json.loads(done.stdout)["state"] is None
    assert "DSW1.3" in done.stderr
    own.write_text(own.read_text().replace("cable: [0, 1, 3]", "plug: [0]"))
    assert "`when` names plug" in fairplug("agent", "probe", own, "--serial", "x", status=2).stderr
    assert "keba-p30" in fairplug("agent", "devices").stdout


@pytest.mark.parametrize("name", ["agent", "aggregator", "sim"])
def test_each_command_gives_its_version(name):
    assert fairplug(name, "--version").stdout == f"Fairplug {version('fairplug')}\n"


def test_both_ends_say_that_an_ocpp_password_is_wrong():
    place = f"127.0.0.1:{free_port()}"
    with (
        started("sim", "charger", "ocpp", "--connect", f"ws://{place}/box") as sim,
        started("agent", "probe", "ocpp", "--listen", place, "--password", "x", "--json") as probe,
    ):
        assert any("refused the password" in line for line in sim.stdout)
        assert any("'box' gave a wrong password" in line for line in probe.stdout)


def test_a_scripts_mistake_names_its_line(tmp_path):
    (script := tmp_path / "script").write_text("plug  # a car comes\nwait 0\nfault gremlins\n")
    done = fairplug("sim", "charger", "alfen", "--tcp", "127.0.0.1:0", "--script", script, status=2)
    assert ("state B" in done.stdout, "script:3" in done.stderr) == (True, True)


async def test_check_tests_the_devices_the_brokers_and_the_clock(tmp_path, mosquitto):
    async def check(file, status):
        done = await asyncio.to_thread(
            fairplug, "agent", "check", "-s", file, "--wait", 60, status=status
        )
        return {line.split()[1]: line for line in done.stdout.splitlines() if line[0] != " "}

    async with open_rig(tmp_path, mosquitto, 0) as rig:
        rig.start("aggregator")
        await rig.add_home("home-01", {"by": "07:00", "must": {"kwh": 3, "up_to": 9}})
        assert len(await check(tmp_path / "home-01.yaml", 0)) == 7
        nowhere = {"host": "127.0.0.1", "port": free_port()}
        file = agent_file(
            tmp_path,
            broker=address(mosquitto),
            wallbox={"device": "keba-p30", **nowhere},
            meter=None,
            power_limit={"topic": "home/limit"},
            home_assistant={"broker": nowhere},
        )
        found = await check(file, 1)
    failed = [what for what, line in found.items() if line.startswith("FAIL")]
    assert failed == ["wallbox", "meter", "clock", "assistant"]
    assert "listening to home/limit" in found["limit"]


async def test_a_power_limit_comes_from_a_pin_or_a_topic_and_lapses(mosquitto):
    clock, heard = SteppedClock(0), asyncio.Event()
    settings = LimitSettings(pin=5, topic="home/limit")
    with mock_pins() as pins:
        async with (
            open_limit(settings, mosquitto, clock.now, heard.set) as limit_w,
            aiomqtt.Client(mosquitto.host, mosquitto.port) as sender,
        ):
            assert limit_w() == math.inf
            pins.pin(5).drive_low()
            assert limit_w() == 4200
            while not heard.is_set():
                await sender.publish("home/limit", "2500", qos=1)
            assert limit_w() == 2500
            clock.move_to(900)
            assert limit_w() == 4200
