"""docs/first-street.md, pasted block by block into one shell. Only its ports are changed."""

import contextlib
import csv
import json
import os
import re
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from pypdf import PdfReader

from tests.support.commands import ROOT, fairplug

PAGE = (ROOT / "docs" / "first-street.md").read_text()
PORT = re.compile(r"\b1[58]\d{3}\b")
DONE = "the block ended with "


def with_free_ports(text):
    with contextlib.ExitStack() as stack:
        free = {
            port: stack.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
            for port in set(PORT.findall(text))
        }
    return PORT.sub(lambda found: str(free[found[0]]), text)


@pytest.fixture
def paste(tmp_path):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    shell = subprocess.Popen(
        ["bash"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    )

    def once(block):
        print(f"{block}\necho {DONE}$?", file=shell.stdin, flush=True)
        said = ""
        while not (line := shell.stdout.readline()).startswith(DONE):
            assert line, said
            said += line
        print(said)
        return said, int(line.removeprefix(DONE))

    def paste(block, until=None):
        deadline = time.monotonic() + 180  # It only ends a test that hangs.
        said, status = once(block)
        while until and not until(said):
            logs = "".join(each.read_text() for each in tmp_path.glob("*.log"))
            assert "Traceback" not in logs, logs
            assert time.monotonic() < deadline, said + logs
            said, status = once(block)
        assert status == 0, said
        assert not re.search("error:|Traceback|not found|no such job", said), said
        return said

    with shell:
        try:
            yield paste
        finally:
            os.killpg(shell.pid, signal.SIGKILL)


def test_the_first_street_goes_from_nothing_to_two_invoices(paste, tmp_path):
    blocks = re.findall(r"```sh\n(.*?)```", with_free_ports(PAGE), re.DOTALL)
    install, market, homes, status, night, bills, invoices = blocks
    assert "pip install" in install
    paste(market)
    paste(homes)
    paste(status, until=lambda said: "EUR" in said)
    paste(night)
    paste(bills, until=lambda said: said.count("verified") == 2)
    paste(invoices)

    settings = tmp_path / "aggregator.yaml"
    billed = json.loads(fairplug("aggregator", "bills", "--json", "-s", settings).stdout)
    totals = {each["charger"]: each["total"] for each in billed}
    assert sorted(each["charger"] for each in billed) == ["okafor", "weber"]
    for each in billed:
        # A busy machine stops a car late, at this speed.
        assert 8 < each["kwh"] < 14
        assert 0.119 < each["total"] / each["kwh"] < 0.25  # At once, it costs 0.30.

    with (tmp_path / "invoices" / "invoices-2025-01.csv").open(encoding="utf-8-sig") as file:
        rows = {row["household"]: row for row in csv.DictReader(file)}
    assert {name: float(row["charging"]) for name, row in rows.items()} == totals
    text = PdfReader(tmp_path / re.search(r"`(\S+\.pdf)`", PAGE)[1]).pages[0].extract_text()
    for part in (
        "Anna Weber",
        "Linden Street Energy",
        rows["weber"]["vat"],
        rows["weber"]["total"],
    ):
        assert part in text
