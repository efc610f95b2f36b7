"""The demo in a browser: the real pages with no login, under a bar that runs the street."""

import asyncio
import re
from dataclasses import dataclass, field

from aiohttp import web
from markupsafe import Markup

from aggregator.web import app as operator
from charger_agent.web import app as driver
from service.web.site import Site
from service.web.templates import environment
from simulation.demo.street import Street

SPEEDS = {"pause": 0, "slow": 60, "fast": 1400}
"""Seconds of the street's for each real one. At the fastest, the first day takes about a minute."""


@dataclass
class Pace:
    speed: str = "fast"
    changed: asyncio.Event = field(default_factory=asyncio.Event)


def demo_site(street: Street, pace: Pace) -> web.Application:
    homes = {home.resident.name: home for home in street.homes}

    def banner(request: web.Request) -> Markup:
        home = homes.get([*request.path.split("/"), ""][2])
        text = (
            environment("simulation.demo")
            .get_template("banner.html")
            .render(
                back=f"/homes/{home.resident.name}/" if home else request.path,
                now=street.clock.now(),
                zone=street.cast.zone,
                speeds=SPEEDS,
                pace=pace,
                home=home,
                homes=street.homes,
            )
        )
        return Markup(text)

    async def control(request: web.Request) -> web.Response:
        form = {name: str(value) for name, value in (await request.post()).items()}
        if form.get("speed") in SPEEDS:
            pace.speed = form["speed"]
            pace.changed.set()
        elif form.get("toggle") in homes:
            await street.toggle(homes[form["toggle"]])
        elif "skip" in form:
            await street.run_for(3600)
        back = form.get("back", "")
        return web.Response(
            status=303,
            headers={"Location": back if re.fullmatch(r"(/[\w.-]+)+/?", back, re.ASCII) else "/"},
        )

    app = street.aggregator.pages(Site(operator.PACKAGE, None, 0, banner=banner))
    app.router.add_post("/demo", control)
    for name, agent in street.agents.items():
        site = Site(driver.PACKAGE, None, 0, f"/homes/{name}", banner)
        app.add_subapp(site.base, agent.pages(site))
    return app
