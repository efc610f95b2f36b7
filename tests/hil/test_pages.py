"""Both pages in real Chromium, over real daemons, with their logins."""

import asyncio
import contextlib
import csv
import json
import re
import subprocess
from types import SimpleNamespace

import aiohttp
import aiomqtt
import pytest
from playwright.async_api import expect

from aggregator.daemon import AggregatorDaemon
from aggregator.ledger.bills import find_bills
from aggregator.ledger.database import open_database
from aggregator.settings import AggregatorSettings
from charger_agent.daemon import AgentDaemon
from charger_agent.settings import AgentSettings
from hw.sim.car import Car
from hw.sim.modbus_server import phoenix_with_meter, serve_tcp
from hw.sim.wallbox import Wallbox
from service.address import free_port
from service.settings import load_settings
from service.tasks import running
from simulation.stepped_clock import SteppedClock
from tests.support.browser import DESKTOP, PHONE, browser_page
from tests.support.commands import command, fairplug
from tests.support.settings import address, agent_file, aggregator_file, devices
from tests.support.waiting import until
from tests.support.world import at

LABEL = '=1+1<img src=x onerror="alert(1)">'
STEEP = {"extra_car_cost": 5}
expect.set_options(timeout=30_000)


@pytest.fixture
async def home(request, tmp_path, mosquitto):
    clock, ports = SteppedClock(at(9.5)), {"driver": free_port(), "operator": free_port()}
    web = {
        name: {"listen": f"127.0.0.1:{port}", "password_file": name} for name, port in ports.items()
    }
    chargers = [("home-01", LABEL), *(f"spare-{n}" for n in range(60))]
    settings = {"chargers": chargers} | getattr(request, "param", {})
    file = aggregator_file(tmp_path, settings, broker=address(mosquitto), web=web["operator"])
    aggregator = AggregatorDaemon(load_settings(file, AggregatorSettings), clock)
    box = Wallbox(clock.now, 1_000_000)

    async def run_until(hour):
        def at_rest():
            links = [agent.link, *[aggregator.link] * (not market.done())]
            answered = market.done() or all(
                each.connected.is_set() and each.all_answered for each in links
            )
            return clock.asleep == (1 if market.done() else 3) and answered

        while await until(at_rest) and clock.now() < at(hour):
            clock.move_to(min(at(hour), clock.next_alarm))

    async with contextlib.AsyncExitStack() as stack:
        port = await stack.enter_async_context(serve_tcp(phoenix_with_meter(box)))
        more = {
            "label": LABEL,
            "web": web["driver"],
            "home_assistant": {"broker": address(mosquitto)},
        }
        file = agent_file(
            tmp_path, broker=address(mosquitto), poll_seconds=120, **devices(port), **more
        )
        agent = AgentDaemon(load_settings(file, AgentSettings), clock)
        market = await stack.enter_async_context(running(aggregator.run()))
        await stack.enter_async_context(running(agent.run()))
        await run_until(9.5)
        urls = {name: f"http://127.0.0.1:{port}" for name, port in ports.items()}
        yield SimpleNamespace(box=box, run_until=run_until, market=market, folder=tmp_path, **urls)


async def log_in(page, url, secret):
    await page.goto(url)
    await page.locator("[name=password]").focus()
    await page.keyboard.type("wrong\n")
    await expect(page.get_by_role("alert").last).to_contain_text("not right")
    await page.locator("[name=password]").focus()
    await page.keyboard.type(secret)


async def test_a_driver_and_an_operator_live_through_a_night(home):
    code = (
        await asyncio.to_thread(fairplug, "agent", "pair", "-s", home.folder / "agent.yaml")
    ).stdout
    async with browser_page() as page:
        main = page.get_by_role("main")
        await log_in(page, home.driver, code.lower().replace("-", ""))
        await expect(main).to_contain_text("No car is plugged in")
        await expect(main).to_contain_text(LABEL)

        home.box.plug_in(Car())
        await home.run_until(9.6)
        await expect(main).to_contain_text("Waiting for its cheapest hours")
        # 18 kWh at 3.68 kW, from 01:00 to 06:00.
        await expect(page.locator(".slot.planned")).to_have_count(5)

        await page.get_by_role("link", name="+6 kWh").press("Enter")
        await expect(page.get_by_role("status")).to_contain_text(
            "You would get 24 kWh by Tue 07:00"
        )
        await page.get_by_label("At up to").fill("5")
        await expect(page.get_by_role("status")).to_contain_text("cannot be above")
        await page.get_by_label("More if cheap").fill("0")
        await expect(page.get_by_role("status")).to_contain_text("15 kWh short")
        await page.get_by_role("button", name="Save").press("Enter")
        await expect(main).to_contain_text("Raise your limit to 14 JPY")
        await page.get_by_role("link", name="Raise my limit").click()
        await page.get_by_role("button", name="Save").click()
        await expect(page.locator(".slot.planned")).to_have_count(5)

        await page.get_by_role("link", name="Charge now").click()
        await expect(main).to_contain_text("31.0 JPY")
        await page.get_by_role("button", name="Start").click()
        await expect(page.get_by_role("heading", level=1)).to_contain_text("Charging")
        await expect(main).to_contain_text(re.compile(r"In by Mon 22:40\s*15 kWh"))
        await expect(page.locator(".slot.planned")).to_have_count(4)
        await home.run_until(14)
        await expect(main).to_contain_text("All the energy that was asked for is in")
        home.box.unplug()
        await home.run_until(14.1)
        await page.get_by_role("link", name="Read the bill").click()
        await expect(main).to_contain_text("Checked against your meter")
        await expect(main).to_contain_text("465 JPY for 15.0 kWh")
        assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        assert (
            ",465,0,465,0,JPY,verified"
            in await (await page.request.get(f"{home.driver}/bills.csv")).text()
        )

        await page.set_viewport_size(DESKTOP)
        await log_in(page, home.operator, (home.folder / "operator").read_text())
        await expect(main).to_contain_text(re.compile(r"Revenue\s*465\sJPY"))
        await page.get_by_role("link", name="See which").click()
        await page.get_by_role("link", name="Next").click()
        await expect(main).to_contain_text("60 in all, page 2 of 2")
        await page.get_by_role("link", name="Bills").click()
        await page.get_by_role("searchbox").fill("<IMG")
        await page.keyboard.press("Enter")
        await expect(page.get_by_role("rowheader")).to_have_text(LABEL)
        exported = await (await page.request.get(f"{home.operator}/bills.csv")).text()
        assert next(csv.DictReader(exported.splitlines()))["label"] == f"'{LABEL}"
        assert await page.locator("img").count() == 0

        (bill,) = csv.DictReader(exported.splitlines())
        refund = ("correct", bill["session"], "--amount", -65, "--reason", LABEL)
        await asyncio.to_thread(
            fairplug, "aggregator", *refund, "-s", home.folder / "aggregator.yaml"
        )
        await page.reload()
        await expect(main).to_contain_text(re.compile(r"400\sJPY\s*verified\s*corrected", re.I))
        await page.set_viewport_size(PHONE)
        total = page.get_by_role("cell", name=re.compile(r"400\sJPY"))
        await expect(total).to_be_in_viewport(ratio=1)
        await home.run_until(14.4)
        await page.goto(f"{home.driver}/bills/{bill['session']}")
        await expect(page.get_by_role("heading", level=1)).to_have_text("400 JPY for 15.0 kWh")
        await expect(main).to_contain_text(re.compile(rf"65\sJPY less, on .+: {re.escape(LABEL)}"))
        own = await (await page.request.get(f"{home.driver}/bills.csv")).text()
        assert own.strip().endswith(",465,-65,400,65,JPY,verified")

        await page.goto(f"{home.operator}/bills")
        home.market.cancel()
        await expect(page.get_by_role("alert")).to_contain_text("lost touch")
        await page.goto(home.driver)
        home.box.plug_in(Car())
        await home.run_until(14.5)
        await expect(main).to_contain_text("The market is not reachable")
        await page.get_by_role("link", name="Charge now").click()
        await page.get_by_role("button", name="Start").click()
        await until(lambda: home.box.power_w)


async def test_a_stay_with_no_energy_is_on_nobodys_page(home):
    async def page(url, secret):
        login = {"Authorization": f"Bearer {(home.folder / secret).read_text().strip()}"}
        async with aiohttp.request("GET", url, headers=login, raise_for_status=True) as reply:
            return await reply.text()

    home.box.plug_in(Car(stored_wh=60_000))
    await home.run_until(9.6)
    home.box.unplug()
    await home.run_until(9.65)
    assert "Plug in again by 18:4" in await page(home.driver, "driver")
    await home.run_until(9.8)
    assert [each.wh for each in find_bills(open_database(home.folder / "ledger.db"))] == [0]
    assert "No bills yet" in await page(f"{home.driver}/bills", "driver")
    assert json.loads(await page(f"{home.operator}/api/v1/bills", "operator"))["total"] == 0
    assert json.loads(await page(f"{home.operator}/api/v1/overview", "operator"))["bills"] == 0


async def test_the_week_distance_and_a_holiday(home):
    async with browser_page(java_script_enabled=False, color_scheme="dark") as page:
        main = page.get_by_role("main")
        await log_in(page, home.driver, (home.folder / "driver").read_text())
        await page.get_by_role("link", name="My week", exact=True).click()
        await page.get_by_label("Show amounts in").select_option("km")
        await page.get_by_role("button", name="Save", exact=True).click()
        await page.get_by_text("Tuesday").click()
        await page.locator("[name=tuesday_must]").fill("72")
        await page.get_by_role("button", name="Save my week").click()
        home.box.plug_in(Car())
        await home.run_until(9.6)
        await page.goto(home.driver)
        await expect(main).to_contain_text("72 km by Tue 07:00")

        await page.goto(f"{home.driver}/week")
        await page.get_by_label("Back on").fill("2024-01-03")
        await page.get_by_role("button", name="Pause until then").click()
        await home.run_until(22)
        assert home.box.meter_wh == 1_000_000
        await page.goto(home.driver)
        await expect(main).to_contain_text("Paused for your holiday")
        await page.goto(f"{home.driver}/week")
        await page.get_by_role("button", name="End the pause").click()
        await home.run_until(46)
        assert home.box.meter_wh > 1_009_000 - 50


async def test_who_is_let_in(home):
    password = (home.folder / "operator").read_text().strip()
    assert (home.folder / "operator").stat().st_mode & 0o777 == 0o600
    assert password != (home.folder / "driver").read_text().strip()

    async def ask(url, method="GET", **headers):
        async with aiohttp.request(method, url, headers=headers, allow_redirects=False) as reply:
            return reply.status, await reply.text()

    ours = {"Authorization": f"Bearer {password}"}
    forged = f"aggregator-web-{home.operator.rpartition(':')[2]}=9999999999.00"
    for path in ("/", "/bills.csv", "/chargers"):
        assert (await ask(home.operator + path, Cookie=forged))[0] == 303
    assert (await ask(f"{home.operator}/api/v1/overview"))[0] == 401
    status, text = await ask(f"{home.operator}/api/v1/chargers?q=home", **ours)
    assert (status, json.loads(text)["items"][0]["status"]) == (200, "free")
    assert await ask(f"{home.operator}/api/v1/bills?page=0", **ours) == (
        400,
        '{"error": "page: expected a whole number from 1 to 1000000"}',
    )
    assert (await ask(f"{home.operator}/healthz"))[0] == 200
    metrics = (await ask(f"{home.operator}/metrics"))[1]
    assert 'fairplug_chargers{market="street",status="free"} 1.0' in metrics
    assert "home-01" not in metrics

    code = {"Authorization": (home.folder / "driver").read_text().strip()}
    for elsewhere in (
        {"Origin": "http://other.invalid"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "same-site"},
    ):
        assert (await ask(f"{home.driver}/charge-now", "POST", **code, **elsewhere))[0] == 403
    guesses = [(await ask(home.driver, Authorization=f"{n}"))[0] for n in range(11)]
    assert guesses == [401] * 10 + [429]


async def test_home_assistant_discovers_and_commands_the_charger(home, mosquitto):
    home.box.plug_in(Car())
    await home.run_until(9.6)
    seen = {}

    async def hear(client, condition):
        async for message in client.messages:
            seen[message.topic.value] = message.payload
            if condition(json.loads(seen.get("fairplug-home/home-01/state", "{}"))):
                return

    async with aiomqtt.Client(mosquitto.host, mosquitto.port) as client:
        await client.subscribe("homeassistant/#")
        await client.subscribe("fairplug-home/#")
        await hear(
            client,
            lambda state: state.get("need") == 9 and "fairplug-home/home-01/availability" in seen,
        )
        configs = {t.split("/")[3]: json.loads(p) for t, p in seen.items() if t.endswith("config")}
        assert len(configs) == len({each["unique_id"] for each in configs.values()}) == 12
        assert "state_class" not in configs["cost"]
        assert (configs["price"]["unit_of_measurement"], configs["energy"]["state_class"]) == (
            "JPY/kWh",
            "total_increasing",
        )
        for key, payload in (
            ("need", "nan"),
            ("need", "12"),
            ("leave_by", "06:15"),
            ("charge_now", "ON"),
        ):
            await client.publish(configs[key]["command_topic"], payload)
        wanted = {"need": 12, "leaving_time": "2024-01-01T21:15:00Z", "state": "charge_now"}
        await hear(client, lambda state: wanted.items() <= state.items())
    assert home.box.power_w == 3680


async def test_a_visitor_plays_with_the_demo():
    port = free_port()
    demo = await asyncio.create_subprocess_exec(
        *command("sim", "demo", "--homes", 1, "--port", port), stdout=subprocess.PIPE
    )
    try:
        while f":{port}/".encode() not in (line := await demo.stdout.readline()):
            assert line, "the demo stopped"
        async with browser_page(DESKTOP) as page:
            await page.request.post(f"http://127.0.0.1:{port}/demo", form={"speed": "pause"})
            await page.goto(f"http://127.0.0.1:{port}/")
            await page.get_by_role("link", name="home-01").click()
            await page.get_by_role("button", name="Plug in").click()
            await expect(page.locator(".slot.planned").first).to_be_visible()
            await page.get_by_role("link", name="Charge now").click()
            await page.get_by_role("button", name="Start").click()
            await expect(page.get_by_role("heading", level=1)).to_contain_text("Charging")
            await page.get_by_role("button", name="+1 hour").click()
            await page.get_by_role("button", name="Unplug").click()
            await expect(page.get_by_role("link", name="Read the bill")).to_be_visible()
            assert (await page.request.get(f"http://127.0.0.1:{port}/metrics")).ok
            rebound = await page.request.get(
                f"http://127.0.0.1:{port}/", headers={"Host": "other.invalid"}
            )
            assert rebound.status == 403
    finally:
        demo.terminate()
    assert await demo.wait() == 0


@pytest.mark.parametrize(
    "home",
    [{"dividend_percent": 75, "chargers": [("home-01", "One"), "home-02"], "supply": STEEP}],
    indirect=True,
)
async def test_both_pages_show_the_dividend(home):
    home.box.plug_in(Car())
    await home.run_until(23)
    home.box.unplug()
    await home.run_until(24)
    async with browser_page() as page:
        main = page.get_by_role("main")
        await log_in(page, home.driver, (home.folder / "driver").read_text())
        await page.get_by_role("link", name="Bills").first.click()
        await expect(main).to_contain_text(re.compile(r"January 2024\s*0\sJPY\s*so far"))
        await expect(main).to_contain_text("December 2023")

        await page.set_viewport_size(DESKTOP)
        await log_in(page, home.operator, (home.folder / "operator").read_text())
        await expect(main).to_contain_text(re.compile(r"Dividends\s*[1-9]\d*\sJPY"))
        await expect(main).to_contain_text("You keep")
        exported = await page.request.get(f"{home.operator}/dividends.csv")
        rows = csv.DictReader((await exported.text()).splitlines())
        assert [(row["month"], row["household"]) for row in rows] == [("2024-01", "home-02")]
