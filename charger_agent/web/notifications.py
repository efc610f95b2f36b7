"""The driver's page for notifications: the reminder's time, and a test."""

from typing import TYPE_CHECKING

from aiohttp import web

from service.language import _
from service.local_time import TimeOfDay
from service.web.site import Site

if TYPE_CHECKING:  # It is loaded only if `notify` is set.
    from charger_agent.notify.courier import Courier

PATH = "/notifications"


def notification_routes(site: Site, courier: "Courier | None") -> list[web.RouteDef]:
    async def page(request: web.Request) -> web.Response:
        given, tested, problem = await request.post(), {}, None
        if courier and "test" in given:
            tested = await courier.test()
        elif courier and "at" in given:
            try:
                courier.teller.set_reminder(TimeOfDay.parse(given["at"]) if given["at"] else None)
                return site.go_to(f"{PATH}?saved=1")
            except ValueError:
                problem = _("Give the reminder a time such as 21:30.")
        at = courier.teller.remind_at if courier else None
        return site.page(
            request,
            "notifications.html",
            400 if problem else 200,
            problem=problem,
            is_set=courier is not None,
            saved="saved" in request.query,
            tested=tested,
            at="" if at is None else f"{at // 60 % 24:02}:{at % 60:02}",
        )

    return [web.get(PATH, page), web.post(PATH, page)]
