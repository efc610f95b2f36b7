"""Percentages and two cars on a phone, in Home Assistant and in the terminal."""

import asyncio
import contextlib
from types import SimpleNamespace

import aiomqtt
import pytest
from playwright.async_api import expect

from charger_agent import cli
from charger_agent.daemon import AgentDaemon
from charger_agent.settings import AgentSettings
from charger_agent.status import telling_status
from charger_agent.wording import status
from hw.sim.car import Car
from hw.sim.modbus_server import phoenix_with_meter, serve_tcp
from hw.sim.wallbox import Wallbox
from service.address import free_port
from service.private import password_in
from service.settings import load_settings
from service.tasks import running
from simulation.stepped_clock import SteppedClock
from tests.support.browser import browser_page
from tests.support.settings import address, agent_file, devices
from tests.support.waiting import until
from tests.support.world import at

NAME = '<img src=x onerror="alert(1)">'
TOPIC = "teslamate/cars/1/battery_level"


@pytest.fixture
async def home(tmp_path, mosquitto):
    clock, page_port = SteppedClock(at(9.5)), free_port()
    box = Wallbox(clock.now, 1_000_000)
    box.plug_in(Car())
    async with contextlib.AsyncExitStack() as stack:
        client = await stack.enter_async_context(aiomqtt.Client(mosquitto.host, mosquitto.port))
        await client.publish(TOPIC, "70", qos=1, retain=True)
        port = await stack.enter_async_context(serve_tcp(phoenix_with_meter(box)))
        file = agent_file(
            tmp_path,
            broker=address(mosquitto),
            web={"listen": f"127.0.0.1:{page_port}", "password_file": "code"},
            home_assistant={"broker": address(mosquitto)},
            debounce_seconds=0,
            car={"name": "Zoe", "battery_kwh": 45},
            second_car={"name": NAME, "battery_kwh": 90, "charge_topic": TOPIC},
            profile=[{"by": "07:00", "must": {"percent": 80, "kwh": 12, "up_to": 40}}],
            **devices(port),
        )
        settings = load_settings(file, AgentSettings)
        daemon = AgentDaemon(settings, clock)
        await stack.enter_async_context(running(daemon.run()))
        await until(lambda: clock.asleep and daemon.snapshot().agent.current)
        lines = telling_status(settings.store, lambda: status(daemon.snapshot()))
        await stack.enter_async_context(lines)
        url, agent = f"http://127.0.0.1:{page_port}", daemon.snapshot().agent
        yield SimpleNamespace(url=url, agent=agent, client=client, file=file, clock=clock)


async def test_on_a_german_phone(home, tmp_path):
    async with browser_page(locale="de") as page:
        main = page.get_by_role("main")

        async def picture(name):
            assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth")
            await page.screenshot(path=tmp_path / f"{name}.png", full_page=True)

        await page.goto(home.url)
        await page.locator("[name=password]").fill(password_in(tmp_path / "code"))
        await page.keyboard.press("Enter")
        await expect(main).to_contain_text("12 kWh statt 80 %")
        await picture("now")

        await page.goto(f"{home.url}/need")
        await page.get_by_role("slider").fill("30")
        await expect(page.locator("output")).to_have_text("30%")
        await expect(page.locator("#quote")).to_contain_text("25 kWh")
        await picture("need")
        await page.locator("button.primary").click()
        await until(lambda: home.agent.current.need.must_wh == 25_000)

        await page.goto(f"{home.url}/week")
        await page.get_by_role("link", name=NAME).click()
        await page.locator("summary").first.click()
        await page.locator("[name=monday_percent]").fill("90")
        await page.locator("[name=same_weekdays]").check()
        await picture("week")
        await page.locator("[value=week]").click()
        await expect(page.locator("summary", has_text="90%")).to_have_count(5)
        assert (home.agent.preferences.week, home.agent.preferences.car) == ((), 0)

        await page.goto(home.url)
        await page.get_by_role("button", name=NAME).click()
        await expect(main).to_contain_text("veraltet")
        await home.client.publish(TOPIC, "60")
        await expect(main).to_contain_text("30 kWh")


async def test_home_assistant_and_the_command(home):
    await home.client.subscribe("fairplug-home/home-01/state")
    await anext(home.client.messages)
    await home.client.publish("fairplug-home/home-01/set/percent", "60")
    await until(lambda: home.agent.current.need.percent == 60)

    await asyncio.to_thread(cli.need, home.file, by="07:00", percent="90", now_percent="50")
    home.clock.move_to(home.clock.next_alarm)
    await until(lambda: home.agent.current.need.must_wh == 20_000)

    await home.client.publish("fairplug-home/home-01/set/car", NAME)
    await until(lambda: home.agent.preferences.car == 1)
