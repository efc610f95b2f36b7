"""Every page, in every state and language, is in the driver's words."""

import html
import re
from dataclasses import replace
from types import SimpleNamespace

import pytest
from aiohttp.test_utils import TestClient, TestServer

from charger_agent.logic.causes import DEAD_METER, WITHHELD
from charger_agent.logic.dividends import Dividends
from charger_agent.logic.requests import StartCharging
from charger_agent.logic.session import Reason
from charger_agent.plain_causes import plain_trouble
from charger_agent.view import Controls, Snapshot
from charger_agent.web.app import PACKAGE, DriverPages
from charger_agent.wording import status
from protocol.messages import Dividend
from protocol.money import MILLION
from service.language import LANGUAGES, speaking
from service.web.site import Site
from tests.support.world import World, costs_by_hour, habit

RAW = "[Errno 111] slot 5 of the auction"
JARGON = re.compile("slot|auction|errno", re.I)
ENGLISH = re.compile(r"\b(the|is|and|your|you|of|at|by|for|not|Mon|Monday|January)\b")
DEVICES = ("wallbox unreachable", "meter unreadable", "command failed", "the wallbox", "new")


@pytest.fixture
async def driver():
    """Two bills, one of them disputed and dearer than charging at once, and a car plugged in."""
    world = World(costs_by_hour([20, 10, 10, 12]), a=habit(3, must=(3, 40)))
    house = world.plug_in("a", 0.05)
    world.unplug("a", 3)
    world.plug_in("a", 4)
    house.agent.request(world.now, StartCharging(house.session.id))
    world.unplug("a", 5)
    dear, store, agent = house.session, house.home.store, house.agent
    dear.differences, changes = (RAW,), agent.take_changes()
    changes.sessions[dear.id] = dear
    store.save(changes)
    world.plug_in("a", 6)
    agent.dividends = Dividends((Dividend("2024-01", 1234 * MILLION),))
    found = SimpleNamespace(world=world, dear=dear.id, site=Site(PACKAGE, None, 0), asked=[])
    found.view, found.site.language = Snapshot(world.now, agent, store, True, None, None), "browser"

    async def submit(request):
        found.asked.append(request)

    async def read(path, language, form=None):
        method, headers = "POST" if form else "GET", {"Accept-Language": language}
        reply = await client.request(method, path, headers=headers, data=form)
        assert reply.status < 500, path
        source = await reply.text()
        labels = " ".join(re.findall(r'aria-label="([^"]*)"', source))
        text = html.unescape(re.sub("<[^>]*>", " ", source) + labels)
        return re.search('<html lang="(.*?)"', source)[1], " ".join(text.split())

    app = DriverPages(found.site, "A", Controls(lambda: found.view, submit)).application()
    async with TestClient(TestServer(app)) as client:
        found.read, found.url = read, str(client.make_url(""))
        yield found


@pytest.mark.parametrize("language", LANGUAGES)
async def test_no_jargon_and_no_english_in_any_state(driver, language):
    async def look(*paths):
        with speaking(language):
            texts = [" ".join(status(driver.view))]
        for path in paths:
            declared, text = await driver.read(path, language)
            assert declared == language
            texts.append(text)
        for text in texts:
            assert not JARGON.search(text), text
            assert language == "en" or not ENGLISH.search(text), text

    bills = [f"/bills/{each.bill.session}" for each in driver.view.store.statements()]
    wrong = ["/need?must=x", "/need?by=25:00", "/need?day=x", "/need?must=9999", "/bills/0", "/x"]
    pages = ["/", "/need", "/charge-now", "/week", "/bills", "/login", *bills]
    await look(*pages, *wrong, "/need?must=90", "/need?must_price=1", "/need?must_price=999")
    session = driver.view.agent.current
    for session.reason in Reason:
        await look("/")
    session.problem, session.held_by_street = RAW, True
    for trouble in (*(f"{each}: {RAW}; {RAW}" for each in DEVICES), DEAD_METER, WITHHELD):
        driver.view = replace(driver.view, trouble=trouble, market_trouble=RAW)
        await look("/")
    driver.view = replace(driver.view, wallbox_answers=False)
    await look(*pages)
    driver.world.unplug("a", 6.1)
    await look(*pages)


def test_no_cause_hides_another():
    told = plain_trouble(f"meter unreadable: {RAW}; {WITHHELD}")
    assert told == f"the meter is not answering: check its power and its cable; {WITHHELD}"


async def test_the_setting_beats_the_browser(driver):
    driver.site.language = "fr"
    assert (await driver.read("/", "de"))[0] == "fr"


@pytest.mark.parametrize("typed", ["12,5", "12.5", "\uff11\uff12\uff0e\uff15"])
async def test_a_number_is_read_as_it_is_typed(driver, typed):
    await driver.read("/need", "de", {"must": typed})
    assert driver.asked[0].need.must_wh == 12_500


async def test_bills_compare_with_charging_at_once_and_show_the_dividend(driver):
    bill = (await driver.read(f"/bills/{driver.dear}", "en"))[1]
    assert "charging at once would have been cheaper" in bill
    assert "Dividend, January 2024 1,234.00 EUR so far" in bill
    assert "Dividende, Januar 2024 1.234,00 €" in (await driver.read("/bills", "de"))[1]
