"""`make boot`: docs/deploy.md, word for word, on an emulated server and an emulated arm64 Pi.

The wallbox runs outside both, so that it outlives the power cut.
"""

import argparse
import contextlib
import csv
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from machines import Pi, Server, Wallbox

from service.address import free_port

CLONE = Path(__file__).resolve().parents[2]
TOOLS = ("mmdebstrap", "arch-test", "qemu-system-x86_64", "qemu-system-aarch64", "mke2fs")
BEGAN = time.monotonic()


def say(text: str) -> None:
    print(f"{time.monotonic() - BEGAN:5.0f} s  {text}", flush=True)


def require(holds: object, complaint: str) -> None:
    if not holds:
        sys.exit(f"Failed: {complaint}")


def until(what: str, look: Callable[[], bool], seconds: float = 600) -> None:
    deadline = time.monotonic() + seconds
    while not look():
        require(time.monotonic() < deadline, f"no {what} in {seconds} s")
        time.sleep(2)


def printed(heading: str) -> str:
    """The first block of commands under a heading of the docs."""
    text = (CLONE / "docs/deploy.md").read_text().partition(f"## {heading}\n")[2]
    return text.partition("```sh\n")[2].partition("```")[0]


def make_disk(folder: Path, role: str, release: str, *files: Path) -> Path:
    root = folder / "root"
    if not (root / "finished").exists():
        require(not root.exists(), f"{root} is unfinished: remove it")
        say(f"Building the {role}, on Debian {release}")
        folder.mkdir(parents=True, exist_ok=True)
        subprocess.run([CLONE / "deploy/boot/image.sh", role, root, release], check=True)
        (root / "finished").touch()
    for old in root.glob("root/*.deb"):
        old.unlink()
    for file in files:
        shutil.copy(file, root / "root")
    (folder / "disk").unlink(missing_ok=True)
    subprocess.run(["mke2fs", "-q", "-t", "ext4", "-d", root, folder / "disk", "4G"], check=True)
    return folder


class Street:
    def __init__(self, stack: contextlib.ExitStack, server_folder: Path, pi_folder: Path) -> None:
        self._stack, self._server_folder, self._pi_folder = stack, server_folder, pi_folder
        self._server_port, self._pi_port, self._ocpp_port = free_port(), free_port(), free_port()
        self._server_steps = printed("A server with systemd")

    def switch_on(self) -> None:
        self.server = self._stack.enter_context(
            Server(self._server_folder, self._server_port, self._pi_port)
        )
        self.pi = self._stack.enter_context(
            Pi(self._pi_folder, self._pi_port, self._server_port, self._ocpp_port)
        )
        self.server.expect("SHELL-READY")
        self.pi.expect("SHELL-READY")
        (shorthand,) = re.findall(r"^aggregator\(\).*", self._server_steps, re.MULTILINE)
        self.server.type(f"{shorthand}; cd /var/lib/fairplug-aggregator")
        say(f"Booted. The Pi is {self.pi.run('echo $(uname -m), with $(python3 --version)')}")

    def install(self) -> None:
        self.server.run(self._server_steps[self._server_steps.index("systemctl daemon-reload") :])
        say("The aggregator runs beside Mosquitto, and home-01 is enrolled")
        enrolment = self.server.run("cat home-01.yaml")
        self.pi.run(f"cat >/root/home-01.yaml <<'END'\n{enrolment}\nEND")
        self.pi.run(f"cd /root\n{printed('A Raspberry Pi')}")
        require(self.pi.unit("ActiveState") == "active", "the agent does not run")
        require("set-up" in self.pi.run("runuser -u nobody -- fairplug-agent --help"), "no help")
        say("The package is installed, and the agent runs")

    def charge_through_a_power_cut(self) -> None:
        box = self._stack.enter_context(Wallbox(self._ocpp_port))
        box.expect("Connected")
        _, first_wh = box.do("plug")
        until("stay", lambda: "Charging" in self.pi.run("fairplug-agent charge-now --kwh 9 || :"))
        until("charging", lambda: box.do()[1] > first_wh + 50)
        say(f"Cutting both machines' power at {box.do()[1] - first_wh} Wh")
        self.pi.kill()
        self.server.kill()

        self.switch_on()
        until("agent", lambda: self.pi.unit("ActiveState") == "active")
        box.expect("Connected")
        _, back_wh = box.do()
        until("charging after the cut", lambda: box.do()[1] > back_wh + 50)
        # With energy still to come, the bill would wait five minutes for the car to come back.
        self.pi.run("fairplug-agent need --kwh 0; fairplug-agent charge-now --stop")
        until("pause", lambda: box.do()[0] == 0)
        metered_wh = box.do("unplug")[1] - first_wh
        say(f"Unplugged at {metered_wh} Wh")
        until("verified bill", lambda: "verified" in self.pi.run("fairplug-agent bills"))
        say(self.pi.run("fairplug-agent bills"))
        bills = list(csv.DictReader(self.server.run("aggregator bills --csv").splitlines()))
        require([round(1000 * float(bill["kwh"])) for bill in bills] == [metered_wh], f"{bills}")
        say(f"One bill, for {metered_wh} Wh. {self.server.run('aggregator verify')}")
        require(self.pi.unit("NRestarts") == self.server.unit("NRestarts") == "0", "a daemon fell")

    def trip_the_watchdog(self) -> None:
        pi, drop_in = self.pi, "/run/systemd/system/fairplug-agent.service.d"
        pi.run(f"mkdir {drop_in}; printf '[Service]\\nWatchdogSec=30\\n' >{drop_in}/sooner.conf")
        pi.run("systemctl daemon-reload; systemctl restart fairplug-agent; sleep 40")
        require(pi.unit("NRestarts") == "0", "the watchdog ended a healthy agent")
        pi.run(f"kill -STOP {pi.unit('MainPID')}")
        until("restart", lambda: (pi.unit("NRestarts"), pi.unit("ActiveState")) == ("1", "active"))
        pi.run("journalctl -u fairplug-agent | grep 'Watchdog timeout'")
        say("The watchdog restarted a frozen agent")

    def purge(self) -> None:
        said = self.pi.run("apt purge -y fairplug-agent; test ! -e /var/lib/fairplug")
        require("holds no limit of ours" in said, said)
        say("Purged, with the wallbox handed back")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", choices=("bookworm", "trixie"), default="trixie")
    parser.add_argument("--keep", type=Path, help="a folder for the systems, to use them again")
    options = parser.parse_args()
    require(
        all(map(shutil.which, TOOLS)),
        "apt install mmdebstrap arch-test qemu-system-x86 qemu-system-arm qemu-user-static",
    )
    (package,) = CLONE.glob("dist/fairplug-agent_*_arm64.deb")
    with contextlib.ExitStack() as stack:
        folder = options.keep or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        street = Street(
            stack,
            make_disk(folder / "server", "server", "bookworm"),
            make_disk(folder / f"pi-{options.release}", "pi", options.release, package),
        )
        street.switch_on()
        street.install()
        street.charge_through_a_power_cut()
        street.trip_the_watchdog()
        street.purge()
    say("All passed")


if __name__ == "__main__":
    main()
