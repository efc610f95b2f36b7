"""A real agent, with no market and a wallbox that is off, in a browser."""

from playwright.async_api import expect

from charger_agent.daemon import AgentDaemon
from charger_agent.settings import AgentSettings
from service.address import free_port
from service.clock import SharedClock
from service.settings import load_settings
from service.tasks import running
from tests.support.browser import browser_page
from tests.support.inboxes import http_inbox
from tests.support.settings import agent_file, devices
from tests.support.waiting import until
from tests.support.world import at


async def test_a_driver_is_told_of_a_fault_and_presses_the_test_button(tmp_path):
    (clock := SharedClock(tmp_path / "clock.json")).set(at(9), speed=200)
    (tmp_path / "code").write_text("sesame")
    page_at = f"127.0.0.1:{free_port()}"
    async with http_inbox() as (hook, hooked):
        file = agent_file(
            tmp_path,
            broker={"host": "127.0.0.1", "port": free_port()},
            language="de",
            web={"listen": page_at, "password_file": "code"},
            notify={"webhook": hook, "ntfy": f"http://127.0.0.1:{free_port()}/down"},
            **devices(free_port()),
        )
        agent = AgentDaemon(load_settings(file, AgentSettings), clock)
        async with running(agent.run()), browser_page() as page:
            await until(lambda: hooked)
            clock.set(clock.now())
            assert b"Die Wallbox antwortet nicht" in hooked[0][1]
            await page.goto(f"http://{page_at}/")
            await page.locator("[name=password]").fill("sesame")
            await page.keyboard.press("Enter")
            await page.locator("nav a[href$=week]").click()
            await page.get_by_role("link", name="Benachrichtigungen").click()
            await page.get_by_label("Erinnern um").fill("21:30")
            await page.get_by_label("Erinnern um").press("Enter")
            await page.wait_for_url("**/*saved=1")
            await page.get_by_role("button", name="Test senden").click()
            await expect(page.get_by_role("status")).to_contain_text(
                ["Der Test wurde gesendet", "Der Server antwortet nicht"]
            )
            await expect(page.get_by_label("Erinnern um")).to_have_value("21:30")
            await page.screenshot(path=tmp_path / "notifications.png")
    assert sum(b'"event":"test"' in body for _, body in hooked) == 1
