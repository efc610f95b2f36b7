"""Redraws the README's pictures from the demo: `python -m docs.take_pictures [FOLDER]`."""

import asyncio
import shutil
import sys
import tempfile
from pathlib import Path

from playwright.async_api import async_playwright

from service.logs import LogSettings, configure_logging
from service.web.serving import serving
from simulation.demo.cast import cast_for, local_zone
from simulation.demo.street import open_street
from simulation.demo.visitors import Pace, demo_site
from simulation.paper_day import paper_prices


async def main(folder: Path, scratch: Path) -> None:
    cast = cast_for(paper_prices(), local_zone(paper_prices()), homes=12, seed=1)
    async with (
        open_street(cast, scratch) as street,
        serving(demo_site(street, Pace("pause")), "127.0.0.1", 0) as port,
        async_playwright() as playwright,
    ):
        await street.run_for(37.5 * 3600)
        browser = await playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for name, path, width in (("driver", "/homes/home-06/", 390), ("operator", "/", 1180)):
            page = await browser.new_page(viewport={"width": width, "height": 600})
            await page.goto(f"http://127.0.0.1:{port}{path}")
            await page.evaluate("document.getElementById('demo').remove()")
            await page.screenshot(path=folder / f"{name}.png", full_page=True)


if __name__ == "__main__":
    configure_logging(LogSettings(level="error"))
    with tempfile.TemporaryDirectory() as scratch:
        asyncio.run(main(Path(sys.argv[1] if sys.argv[1:] else "docs/images"), Path(scratch)))
