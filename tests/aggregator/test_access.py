"""A deployment made by `init` and `enroll`, with TLS, on either broker.

Nothing waits for silence: a forbidden message is sent first, and an allowed one must come first.
"""

import asyncio
import contextlib
import json
import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

import aiomqtt
import pytest
from msgspec.structs import replace

from aggregator.access.allowance import BURST
from aggregator.access.certificates import make_certificates
from aggregator.access.embedded import LARGEST_PACKET
from aggregator.access.enrolment import plain_name
from charger_agent.settings import AgentSettings
from protocol.link import Broker, Link, new_client
from protocol.wire import AGGREGATOR_LOGIN, LARGEST_PAYLOAD, ROOT
from service.address import free_port
from service.settings import load_settings
from service.tasks import running
from tests.support.brokers import program
from tests.support.commands import ROOT as CHECKOUT
from tests.support.commands import command, fairplug
from tests.support.waiting import until


@dataclass
class Site:
    folder: Path

    def run(self, *arguments, status=0):
        return fairplug("aggregator", *arguments, "-s", self.settings, status=status)

    def enroll(self, name, *flags):
        self.run("enroll", name, "--out", file := self.folder / f"{plain_name(name)}.yaml", *flags)
        return load_settings(file, AgentSettings).broker

    @property
    def settings(self):
        return self.folder / "aggregator.yaml"

    @property
    def log(self):
        return (self.folder / "all.log").read_text()


def shipped_mosquitto(folder, port):
    executable = program("mosquitto")
    (plugin,) = Path("/usr/lib").glob("*/mosquitto_dynamic_security.so")
    text = (CHECKOUT / "deploy/server/mosquitto.conf").read_text()
    for key, value in {
        "listener": f"{port} 127.0.0.1",
        "certfile": folder / "certificates/server.pem",
        "keyfile": folder / "certificates/server.key",
        "plugin": plugin,
        "plugin_opt_config_file": folder / "dynamic-security.json",
    }.items():
        text, count = re.subn(rf"(?m)^{key} .*", f"{key} {value}", text)
        assert count == 1
    # Started by root it would become another user, who cannot read these private files.
    (file := folder / "mosquitto.conf").write_text(f"user root\n{text}")
    return [executable, "-c", file]


@pytest.fixture(scope="module", params=["embedded", "mosquitto"])
def site(request, tmp_path_factory):
    site, port = Site(tmp_path_factory.mktemp("site")), free_port()
    flags = ["--host", "127.0.0.1", "--port", port, "--listen", f"127.0.0.1:{free_port()}"]
    site.run("init", *flags, *["--mosquitto", "127.0.0.1"] * (request.param == "mosquitto"))
    site.settings.write_text(site.settings.read_text().replace("0.0.0.0", "127.0.0.1"))
    # The aggregator first, as it must wait for a broker that is away.
    commands = [command("aggregator", "serve", "-s", site.settings)]
    commands += [shipped_mosquitto(site.folder, port)] if request.param == "mosquitto" else []
    with contextlib.ExitStack() as stack:
        log = stack.enter_context((site.folder / "all.log").open("a"))
        for each in commands:
            process = stack.enter_context(subprocess.Popen(each, stdout=log, stderr=log))
            stack.callback(process.terminate)
            asyncio.run(until(lambda: "broker " in site.log))
        asyncio.run(until(lambda: "broker connected" in site.log))
        site.anna, site.ben = site.enroll("anna"), site.enroll("ben", "--rate", 2)
        yield site


async def hello(client, name, mark):
    """The next message that the client gets."""
    await client.publish(f"{ROOT}/{name}/up/hello", json.dumps({"sent_at": mark}))
    message = await anext(client.messages)
    return message.topic.value, json.loads(message.payload)


@contextlib.asynccontextmanager
async def charger(broker):
    """Connected and answered. An enrolment takes up to a second to arrive, so it asks again."""
    async with asyncio.timeout(60):
        while True:
            stack = contextlib.AsyncExitStack()
            try:
                client = await stack.enter_async_context(new_client(broker, "test"))
                await client.subscribe(f"{ROOT}/{broker.username}/down/+")
                await asyncio.wait_for(hello(client, broker.username, 0), 1)
                break
            except (aiomqtt.MqttError, TimeoutError):
                await stack.aclose()
    with contextlib.suppress(aiomqtt.MqttReentrantError):
        async with stack:
            yield client


async def refused(broker):
    try:
        async with new_client(broker, "test"):
            return False
    except aiomqtt.MqttError:
        return True


async def test_a_charger_has_its_own_topics_and_no_others(site):
    async with charger(site.anna) as anna, charger(site.ben) as ben:
        for topics in ("#", f"{ROOT}/+/down/+", f"{ROOT}/ben/down/+", f"{ROOT}/ben/up/+", "$SYS/#"):
            (code,) = await anna.subscribe(topics)
            assert code.is_failure, topics
        await anna.publish(f"{ROOT}/ben/up/hello", '{"sent_at": 666}')
        await anna.publish(f"{ROOT}/ben/down/refusal", '{"reason": "forged"}')
        await anna.publish(f"{ROOT}/anna/down/refusal", '{"reason": "forged"}')
        assert (await hello(anna, "anna", 1))[1]["asked_at"] == 1
        _, welcome = await hello(ben, "ben", 2)
        assert (welcome["asked_at"], welcome["terms"]["rate"]) == (2, 2)
        assert (await hello(anna, "anna", 3))[1]["asked_at"] == 3


async def test_a_link_says_when_its_topic_is_refused(site):
    link = Link(site.anna, "test", "home/power-limit", lambda *_: None)
    async with charger(site.anna), running(link.run()):
        await until(lambda: link.problem or link.connected.is_set())
        assert link.problem == "this login may not subscribe to home/power-limit"


async def test_strangers_are_refused(site):
    async with charger(site.anna):
        for name, password in (
            (None, None),
            ("anna", None),
            ("anna", "guess"),
            ("ben", site.anna.password),
            (AGGREGATOR_LOGIN, site.anna.password),
        ):
            assert await refused(replace(site.anna, username=name, password=password)), name
    assert "Traceback" not in site.log


async def test_the_brokers_certificate_is_checked(site, tmp_path):
    make_certificates(tmp_path, ["127.0.0.1"])
    async with charger(site.anna):
        assert await refused(replace(site.anna, ca=(tmp_path / "ca.pem").read_text()))
        assert await refused(replace(site.anna, ca=None))
        assert await refused(replace(site.anna, host="localhost"))


async def test_a_revocation_needs_no_restart(site):
    login = await asyncio.to_thread(site.enroll, "Café #3/+")
    async with charger(login) as client, charger(site.anna) as anna:
        await asyncio.to_thread(site.run, "revoke", "Café #3/+")
        async with asyncio.timeout(60):
            while not await refused(login):
                await hello(anna, "anna", 0)
        with contextlib.suppress(aiomqtt.MqttError):
            await client.publish(f"{ROOT}/{login.username}/up/hello", "{}")
        for mark in (1, 2):
            await hello(anna, "anna", mark)
        assert len(client.messages) == 0
    async with charger(await asyncio.to_thread(site.enroll, "Café #3/+", "--again")):
        assert await refused(login)


async def test_a_flood_is_dropped_and_the_neighbour_is_answered(site):
    login = await asyncio.to_thread(site.enroll, "flooder")
    async with charger(login) as flooder, charger(site.ben) as ben:
        for _ in range(10 * BURST):
            await flooder.publish(f"{ROOT}/flooder/up/update", "nonsense")
        await flooder.publish(f"{ROOT}/flooder/up/update", "nonsense", qos=1)
        assert (await hello(ben, "ben", 5))[1]["asked_at"] == 5
    assert BURST / 2 < site.log.count("charger=flooder") < 2 * BURST


async def test_an_oversized_packet_ends_only_its_own_connection(site):
    login = await asyncio.to_thread(site.enroll, "bulky")
    async with charger(login) as bulky, charger(site.ben) as ben:
        await bulky.publish(f"{ROOT}/bulky/up/hello", b'{"sent_at": 6}'.ljust(LARGEST_PAYLOAD))
        assert json.loads((await anext(bulky.messages)).payload)["asked_at"] == 6
        with contextlib.suppress(aiomqtt.MqttError):
            await bulky.publish(f"{ROOT}/bulky/up/hello", bytes(LARGEST_PACKET + 1))
        with pytest.raises(aiomqtt.MqttError, match="Disconnected"):
            await anext(bulky.messages)
        assert (await hello(ben, "ben", 7))[1]["asked_at"] == 7


async def test_secrets_are_in_private_files_and_in_no_log(site):
    assert await refused(replace(site.anna, username="ben"))
    secrets = [site.anna.password, "PRIVATE KEY"]
    secrets += [(site.folder / "operator-password").read_text().strip()]
    secrets += re.findall(r'password: "(\w+)"', site.settings.read_text())
    holders = [
        file
        for file in site.folder.rglob("*")
        if file.is_file() and any(secret.encode() in file.read_bytes() for secret in secrets)
    ]
    names = {file.name for file in holders} - {"aggregator.yaml"}
    assert names == {"anna.yaml", "operator-password", "ca.key", "server.key"}
    assert {file.stat().st_mode & 0o777 for file in holders} == {0o600}


def test_enrolling_twice_or_in_no_market_changes_nothing(site):
    assert "--again" in site.run("enroll", "anna", status=2).stderr
    assert "choose from street" in site.run("enroll", "cleo", "--market", "x", status=2).stderr
    assert "not enrolled" in site.run("enroll", "ana", "--again", status=2).stderr
    before = site.settings.read_text()
    refusal = site.run("enroll", "anna", "--again", "--out", site.settings, status=2).stderr
    assert ("is not the file of anna" in refusal, site.settings.read_text()) == (True, before)
    assert "no charger" in site.run("revoke", "cleo", status=2).stderr


@pytest.mark.parametrize(
    ("host", "tls"), [("127.0.0.1", False), ("localhost", False), ("broker.invalid", True)]
)
def test_tls_is_the_default_off_loopback(host, tls):
    assert Broker(host=host).uses_tls is tls
