"""Two emulated machines and a simulated wallbox, each driven through its standard input.

All links are sockets on loopback. Neither machine has a route to anything else.
"""

import os
import re
import select
import subprocess
import sys
import time
from pathlib import Path
from typing import Self


class Child:
    def __init__(self, *command: str) -> None:
        self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self._process.stdin is not None
        assert self._process.stdout is not None
        self._input, self._output = self._process.stdin, self._process.stdout.fileno()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    def kill(self) -> None:
        self._process.kill()
        self._process.wait()

    def type(self, line: str) -> None:
        self._input.write(f"{line}\n".encode())
        self._input.flush()

    def expect(self, pattern: str, seconds: float = 900) -> re.Match[str]:
        heard, deadline = b"", time.monotonic() + seconds
        while not (found := re.search(pattern, heard.decode(errors="replace"), re.DOTALL)):
            ready, _, _ = select.select([self._output], [], [], max(0, deadline - time.monotonic()))
            if not (ready and (more := os.read(self._output, 65536))):
                sys.exit(f"Failed: no {pattern} in {heard!r}")
            heard += more
        return found


class Wallbox(Child):
    def __init__(self, port: int) -> None:
        url = f"ws://127.0.0.1:{port}/garage"
        super().__init__(sys.executable, "-m", "simulation", "charger", "ocpp", "--connect", url)

    def do(self, deed: str = "status") -> tuple[int, int]:
        """Watts, and the meter's watt-hours."""
        self.type(deed)
        found = self.expect(r"(\d+) W, (\d+) Wh")
        return int(found[1]), int(found[2])


class Machine(Child):
    unit_name: str

    def __init__(self, folder: Path, console: str, *hardware: str) -> None:
        (kernel,) = folder.glob("root/boot/vmlinuz-*")
        super().__init__(
            *hardware,
            *("-accel", "tcg", "-nodefaults", "-display", "none", "-no-reboot"),
            *(
                "-kernel",
                str(kernel),
                "-append",
                f"root=/dev/nvme0n1 rw console={console} panic=-1",
            ),
            *("-drive", f"file={folder}/disk,format=raw,if=none,id=disk"),
            *("-device", "nvme,drive=disk,serial=1", "-serial", f"file:{folder}/console.log"),
            *("-chardev", "stdio,id=shell", "-device", "virtio-serial-pci"),
            *("-device", "virtconsole,chardev=shell"),
        )

    def run(self, commands: str) -> str:
        self.type(f"(set -e\n{commands}\n) </dev/null 2>&1; echo STATUS=$?.")
        said, status = self.expect(r"^(.*)STATUS=(\d+)\.\n").groups()
        if status != "0":
            self.type("journalctl -n 60; echo STATUS=0.")
            sys.exit(f"Failed: {commands}\n{said}\n{self.expect(r'(.*)STATUS')[1]}")
        return str(said).strip()

    def unit(self, field: str) -> str:
        return self.run(f"systemctl show --value -p {field} {self.unit_name}")


class Server(Machine):
    unit_name = "fairplug-aggregator"

    def __init__(self, folder: Path, own_port: int, pi_port: int) -> None:
        super().__init__(
            folder,
            "ttyS0",
            *("qemu-system-x86_64", "-cpu", "Nehalem", "-m", "2048"),
            *_cable(1, own_port, pi_port),
        )


class Pi(Machine):
    """A Raspberry Pi 4's processor, on qemu's own board."""

    unit_name = "fairplug-agent"

    def __init__(self, folder: Path, own_port: int, server_port: int, ocpp_port: int) -> None:
        super().__init__(
            folder,
            "ttyAMA0",
            *("qemu-system-aarch64", "-machine", "virt", "-cpu", "cortex-a72", "-m", "1024"),
            *_cable(2, own_port, server_port),
            *("-netdev", f"user,id=garage,restrict=on,hostfwd=tcp:127.0.0.1:{ocpp_port}-:9000"),
            *("-device", "virtio-net-pci,netdev=garage,mac=52:54:00:00:02:01,romfile="),
        )


def _cable(number: int, own_port: int, other_port: int) -> tuple[str, ...]:
    """Datagrams, so that either end may be switched off."""
    return (
        *("-netdev", f"socket,id=street,udp=127.0.0.1:{other_port},localaddr=127.0.0.1:{own_port}"),
        *("-device", f"virtio-net-pci,netdev=street,mac=52:54:00:00:01:0{number},romfile="),
    )
