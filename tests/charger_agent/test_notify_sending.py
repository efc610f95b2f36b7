"""Notifications against real servers on loopback."""

import asyncio
import json
import ssl
from email.header import decode_header, make_header
from functools import partial
from zoneinfo import ZoneInfo

import pytest
import trustme

from charger_agent.logic.agent import Agent
from charger_agent.logic.home import Home
from charger_agent.logic.profile import Habit, Preferences
from charger_agent.notify import courier as delivery
from charger_agent.notify.channel import Failure
from charger_agent.notify.courier import Courier
from charger_agent.notify.settings import EmailSettings, NotifySettings, NtfySettings
from charger_agent.notify.teller import Teller
from charger_agent.store import Store
from charger_agent.view import Snapshot
from protocol.parsing import convert
from service.address import free_port
from service.local_time import TimeOfDay
from service.tasks import running
from tests.support.inboxes import http_inbox, mail_inbox
from tests.support.waiting import until

TITLE = 'Jörg\'s "車" <b>\r\nBcc: x@example.org'
LOGIN = ("anna", "sésame")
MONDAY, HOUR = 1_704_067_200, 3600
UNUSED = NotifySettings(webhook="http://127.0.0.1:1/", not_plugged_in_at=TimeOfDay(21 * 60))


class Charger:
    def __init__(self, folder):
        habit = convert({"by": "07:00", "must": {"kwh": 9, "up_to": "0.5"}}, Habit)
        self.agent, self.store = Agent(Home((habit,), ZoneInfo("UTC"))), Store(folder / "agent.db")
        self.now, self.answers = MONDAY, True

    def view(self):
        return Snapshot(self.now, self.agent, self.store, self.answers, None, None)

    def courier(self, **settings):
        return Courier(NotifySettings(**settings), TITLE, self.view, None)

    def live(self, teller, seconds, answers=True):
        self.answers, news = answers, teller.look(self.view()) if answers == self.answers else []
        for _ in range(seconds // 30):
            self.now += 30
            news += teller.look(self.view())
        return [each.event for each in news]


@pytest.fixture
def charger(tmp_path):
    yield (charger := Charger(tmp_path))
    charger.store.close()


@pytest.fixture
def tls(tmp_path):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    return context


def mailbox(port, password=LOGIN[1], **more):
    login = {"username": LOGIN[0], "password": password}
    return EmailSettings(to="anna@example.org", host="127.0.0.1", port=port, **login, **more)


@pytest.mark.parametrize("security", ["starttls", "tls"])
async def test_a_name_stays_text_in_every_channel(charger, tls, tmp_path, security):
    async with (
        http_inbox() as (hook, hooked),
        http_inbox(tls=tls) as (topic, published),
        mail_inbox(tls, LOGIN, implicit=security == "tls") as (port, mails),
    ):
        courier = charger.courier(
            webhook=hook,
            ntfy=NtfySettings(url=topic, token="tk_1"),
            email=mailbox(port, security=security),
            ca_file=tmp_path / "ca.pem",
        )
        assert await courier.test() == {"webhook": None, "ntfy": None, "email": None}
    posted, [(headers, body)], [mail] = json.loads(hooked[0][1]), published, mails
    assert (posted["event"], posted["title"]) == ("test", TITLE)
    assert str(make_header(decode_header(headers["Title"]))) == TITLE
    assert headers["Authorization"] == "Bearer tk_1"
    assert mail["Subject"].startswith(" ".join(TITLE.split()))
    assert "Bcc" not in mail
    assert body.decode() == mail.get_content().strip() == posted["text"]


async def test_each_failure_is_told_apart(charger, tls, tmp_path):
    async with (
        http_inbox(status=500) as (broken, _),
        http_inbox(tls=tls) as (untrusted, _),
        mail_inbox(tls, LOGIN) as (port, mails),
    ):
        failures = await charger.courier(webhook=broken, ntfy=untrusted, email=mailbox(port)).test()
        assert [*failures.values()] == [Failure.REFUSED, Failure.CERTIFICATE, Failure.CERTIFICATE]
        failures = await charger.courier(
            webhook=f"http://127.0.0.1:{free_port()}/",
            email=mailbox(port, "wrong"),
            ca_file=tmp_path / "ca.pem",
        ).test()
        assert [*failures.values()] == [Failure.UNREACHABLE, Failure.LOGIN]
    assert not mails


async def test_a_server_that_is_down_gets_it_once_after_a_restart(charger, monkeypatch):
    monkeypatch.setattr(delivery, "FIRST_PAUSE_SECONDS", 0.01)
    port, never = free_port(), asyncio.Event().wait
    async with http_inbox() as (topic, published):
        start = partial(charger.courier, webhook=f"http://127.0.0.1:{port}/car", ntfy=topic)
        courier = start()
        assert charger.live(courier.teller, 180, answers=False) == ["fault"]
        async with running(courier.run(never)):
            await until(lambda: not courier.teller.due("ntfy"))
        courier = start()
        assert charger.live(courier.teller, 180, answers=False) == []
        async with running(courier.run(never)):
            async with http_inbox(port, status=503) as (_, refused):
                await until(lambda: len(refused) > 1)
            async with http_inbox(port) as (_, hooked):
                await until(lambda: not courier.teller.due("webhook"))
    assert (len(published), len(hooked)) == (1, 1)


def test_a_fault_is_told_if_it_lasts_and_again_only_once_mended(charger):
    live = partial(charger.live, Teller(UNUSED, charger.store, None))
    assert live(60, answers=False) + live(60) == []
    assert live(180, answers=False) + live(60) + live(180, answers=False) == ["fault"]
    assert live(HOUR) + live(180, answers=False) == ["fault"]


def test_a_reminder_goes_stale_and_skips_a_holiday(charger):
    teller, charger.now = Teller(UNUSED, charger.store, None), MONDAY + 20 * HOUR
    assert charger.live(teller, HOUR) == []
    assert charger.live(teller, 60) == ["not_plugged_in"]
    assert teller.due("webhook")
    assert charger.live(teller, 3 * HOUR) == teller.due("webhook") == []
    charger.agent.preferences = Preferences(paused_until=MONDAY + 99 * HOUR)
    assert charger.live(teller, 24 * HOUR) == []
