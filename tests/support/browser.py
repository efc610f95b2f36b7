import contextlib

from playwright.async_api import async_playwright

from tests.support.brokers import program

PHONE, DESKTOP = {"width": 390, "height": 844}, {"width": 1280, "height": 800}
HASTY_TIMERS = """{
  const after = setTimeout;
  globalThis.setTimeout = (action, ms, ...rest) => after(action, Math.min(ms, 300), ...rest);
}"""
"""So that no test waits out the seconds between a page's refreshes."""


@contextlib.asynccontextmanager
async def browser_page(viewport=PHONE, **options):
    """A page in real Chromium. Any script error or blocked resource fails the test."""
    path, errors = program("chromium"), []
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=path, args=["--disable-quic"])
        page = await browser.new_page(viewport=viewport, **options)
        await page.add_init_script(HASTY_TIMERS)
        page.on("pageerror", lambda error: errors.append(error.message))
        page.on(
            "console",
            lambda line: "Content Security Policy" in line.text and errors.append(line.text),
        )
        yield page
        await browser.close()
    assert errors == []
