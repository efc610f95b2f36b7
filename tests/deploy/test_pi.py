"""The install script, into scratch roots. A stand-in for systemctl records what it is asked."""

import asyncio
import configparser
import os
import shlex
import shutil
import socket
import subprocess
from types import SimpleNamespace

import pytest

from service.address import free_port
from tests.support.brokers import program
from tests.support.commands import ROOT, fairplug

SCRIPT = "deploy/pi/install.sh"
SYSTEMCTL = """#!/bin/sh
here=$(dirname "$0")
echo "$*" >>"$here/asked"
if [ "$1" = restart ] && [ -e "$here/fail-once" ]; then rm "$here/fail-once"; exit 1; fi
"""
# Stands in for building a release once the real thing has been done, because that is slow.
PYTHON = """#!/bin/sh
[ "$2" = venv ] || exit 0
cp -al "{built}/." "$3"
ln -sf /bin/true "$3/bin/pip"
"""


def script(root, *arguments, status=0, clone=ROOT):
    done = subprocess.run(
        [clone / SCRIPT, "--root", root, *arguments],
        capture_output=True,
        text=True,
        check=False,
        env=os.environ | {"PATH": f"{root}/usr/bin:{os.environ['PATH']}", "PIP_COMPILE": "0"},
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


def write(path, text, mode=0o644):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(mode)


def contents(folder):
    return {each.name: each.read_bytes() for each in folder.iterdir()}


def enrolment_in(folder):
    settings, file = ("-s", folder / "aggregator.yaml"), folder / "home.yaml"
    fairplug("aggregator", "init", *settings, "--host", "127.0.0.1", "--port", free_port())
    fairplug("aggregator", "enroll", "home", *settings, "--out", file)
    text = file.read_text()
    for port in (9000, 8080):
        text = text.replace(f"0.0.0.0:{port}", f"127.0.0.1:{free_port()}")
    file.write_text(text)
    return file


@pytest.fixture
def pi(tmp_path):
    root = tmp_path / "root"
    write(root / "usr/bin/systemctl", SYSTEMCTL, 0o755)
    write(root / "etc/group", "dialout:x:20:\ngpio:x:997:\n")
    write(root / "usr/lib/python3/dist-packages/lgpio.py", "")
    return SimpleNamespace(
        root=root,
        data=root / "var/lib/fairplug",
        current=root / "opt/fairplug/current",
        unit=root / "etc/systemd/system/fairplug-agent.service",
        releases=lambda: list(root.glob("opt/fairplug/release-*")),
        asked=lambda: (root / "usr/bin/asked").read_text().splitlines(),
    )


async def run_as_systemd_would(unit, notices):
    (parsed := configparser.ConfigParser()).read(unit)
    service = parsed["Service"]
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(f"\0{notices}")
        listener.setblocking(False)
        agent = await asyncio.create_subprocess_exec(
            *shlex.split(service["ExecStart"]),
            cwd=service["WorkingDirectory"],
            env={"NOTIFY_SOCKET": f"@{notices}"},
        )
        try:
            async with asyncio.timeout(60):
                said = await asyncio.get_running_loop().sock_recv(listener, 100)
        finally:
            agent.terminate()
            await agent.wait()
    assert (said.split(), agent.returncode) == ([b"READY=1", b"WATCHDOG=1"], 0)


def test_install_upgrade_roll_back_and_remove(pi, tmp_path):
    analyze, enrolment = program("systemd-analyze", "systemd"), enrolment_in(tmp_path)
    said = script(pi.root, "install", enrolment)
    assert all(f"--groups {group} fairplug" in said for group in ("dialout", "gpio"))
    assert pi.asked()[-2:] == ["enable --quiet fairplug-agent", "restart fairplug-agent"]
    assert (pi.data / "agent.yaml").stat().st_mode & 0o777 == 0o600
    subprocess.run([pi.current / "bin/python", "-c", "import lgpio"], check=True)
    verified = subprocess.run([analyze, "verify", pi.unit], capture_output=True, check=True)
    assert pi.unit.name.encode() not in verified.stderr
    asyncio.run(run_as_systemd_would(pi.unit, f"fairplug-{os.getpid()}"))
    first, kept = pi.current.resolve(), contents(pi.data)
    assert {"agent.yaml", "agent.db"} <= kept.keys()

    built = shutil.copytree(first, tmp_path / "built", symlinks=True, copy_function=os.link)
    write(pi.root / "usr/bin/python3", PYTHON.format(built=built), 0o755)
    script(pi.root, "upgrade")
    second = pi.current.resolve()
    assert pi.releases() == [second] != [first]
    assert contents(pi.data) == kept

    good = enrolment.read_text()
    for bad, words in {
        good + "pol_seconds: 3\n": "did you mean `poll_seconds`",
        good.replace("store: ", "store: ../"): "only beside its settings",
    }.items():
        enrolment.write_text(bad)
        assert words in script(pi.root, "install", enrolment, status=1)

    enrolment.write_text(good + "poll_seconds: 3\n")
    (pi.root / "usr/bin/fail-once").touch()
    assert "the old version is back" in script(pi.root, "install", enrolment, status=1)
    assert pi.releases() == [pi.current.resolve()] == [second]
    assert pi.asked().count("restart fairplug-agent") == 4
    assert contents(pi.data) == kept
    asyncio.run(run_as_systemd_would(pi.unit, f"fairplug-{os.getpid()}"))

    kept = contents(pi.data)
    script(pi.root, "remove")
    assert "disable --quiet --now fairplug-agent" in pi.asked()
    assert not [*pi.root.glob("opt/*"), *pi.root.rglob("fairplug-agent*")]
    assert contents(pi.data) == kept
    script(pi.root, "remove", "--purge")
    assert not pi.data.exists()


def test_an_upgrade_that_cannot_be_built_leaves_the_service_alone(pi, tmp_path):
    clone, old = tmp_path / "clone", pi.current.with_name("release-old")
    shutil.copytree(ROOT / "deploy/pi", clone / "deploy/pi")
    old.mkdir(parents=True)
    pi.current.symlink_to(old)
    write(pi.data / "agent.yaml", "")
    assert "requirements.lock" in script(pi.root, "upgrade", status=1, clone=clone)
    assert pi.releases() == [pi.current.resolve()] == [old]
    assert not (pi.root / "usr/bin/asked").exists()


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ([], 2, "usage"),
        (["remove", "--pruge"], 2, "usage"),
        (["install", "missing.yaml"], 1, "missing.yaml is not a file"),
        (["upgrade"], 1, "use 'install'"),
    ],
)
def test_mistakes_are_named_and_change_nothing(tmp_path, arguments, status, words):
    assert words in script(tmp_path, *arguments, status=status)
    assert not list(tmp_path.iterdir())
