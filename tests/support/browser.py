import contextlib

from playwright.async_api import async_playwright

from tests.support.brokers import program

PHONE, DESKTOP = {"width": 390, "height": 844}, {"width": 1280, "height": 800}


@contextlib.asynccontextmanager
async def browser_page(viewport=PHONE, **options):
    """A page in real Chromium. Any script error or blocked resource fails the test."""
    path, errors = program("chromium"), []
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=path, args=["--disable-quic"])
        page = await browser.new_page(viewport=viewport, **options)
        page.on("pageerror", lambda error: errors.append(error.message))
        page.on(
            "console",
            lambda line: "Content Security Policy" in line.text and errors.append(line.text),
        )
        yield page
        await browser.close()
    assert errors == []
