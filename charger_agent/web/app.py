"""The routes of the driver's page."""

import csv
import io
from collections.abc import Callable
from datetime import datetime, timedelta
from decimal import Decimal

from aiohttp import web
from msgspec.structs import asdict, replace

from charger_agent.car_wording import car_names, charge_notes
from charger_agent.logic.agent import charge_now_wh
from charger_agent.logic.aim import aimed, present_percent, told_charge
from charger_agent.logic.battery import Battery
from charger_agent.logic.legs import car_watts
from charger_agent.logic.outlook import charge_now_price, outlook, quote
from charger_agent.logic.profile import Preferences, departures, next_need
from charger_agent.logic.requests import (
    ChangeNeed,
    PickCar,
    SetPreferences,
    StartCharging,
    StopCharging,
)
from charger_agent.logic.session import Phase, Session
from charger_agent.logic.stays import REPLUG_SECONDS
from charger_agent.logic.whole_stay import changed_need, stay_need, wh_since_plug_in
from charger_agent.view import Controls
from charger_agent.web import forms
from charger_agent.web.months import month_of, months, totals
from charger_agent.web.tonight import done_by, shortcuts, timeline
from charger_agent.wording import doubt, reason, street_notice, warning
from protocol.at_once import cost_at_once
from protocol.billing import SMALLEST_LINE_WH, Statement
from protocol.money import show
from service.bill_view import check_label
from service.language import _
from service.local_time import DAY_NAMES, iso_utc
from service.web.site import Site, csv_download

PACKAGE = "charger_agent.web"
LOGIN_SECONDS = 365 * 86_400
HISTORY_SECONDS = 366 * 86_400
CSV_COLUMNS = "session plugged_at left_at kwh total corrections due saving currency check"


class DriverPages:
    def __init__(self, site: Site, title: str, controls: Controls) -> None:
        self._site, self._title, self._controls = site, title, controls

    def application(self) -> web.Application:
        app = self._site.application()
        app.add_routes(
            [
                web.get("/", self._tonight),
                web.get("/need", self._need),
                web.post("/need", self._need),
                web.get("/charge-now", self._charge_now),
                web.post("/charge-now", self._charge_now),
                web.post("/car", self._pick_car),
                web.get("/week", self._week),
                web.post("/week", self._week),
                web.get("/bills", self._bills),
                web.get("/bills.csv", self._bills_csv),
                web.get("/bills/{session}", self._bill),
            ]
        )
        return app

    def _page(
        self, request: web.Request, name: str, problem: str | None = None, **values: object
    ) -> web.Response:
        view = self._controls.snapshot()
        agent = view.agent
        shared = {
            "title": self._title,
            "view": view,
            "session": agent.current,
            "so_far": wh_since_plug_in(agent.current) if agent.current else 0,
            "zone": agent.home.zone,
        }
        shared |= {
            "preferences": agent.preferences,
            "cars": car_names(agent.whole_home),
            "currency": agent.terms.currency if agent.terms else "",
        }
        status = 400 if problem and request.method == "POST" else 200
        return self._site.page(request, f"{name}.html", status, problem=problem, **shared, **values)

    async def _tonight(self, request: web.Request) -> web.Response:
        view = self._controls.snapshot()
        agent, now, zone = view.agent, view.now, view.agent.home.zone
        if (session := agent.current) is None:
            upcoming = next_need(agent.home.profile, agent.preferences, zone, now)
            latest = view.store.statements(since=int(now) - 7 * 86_400)[-1:]
            away = (each for each in agent.sessions.values() if each.phase is Phase.UNPLUGGED)
            back_by = max((each.unplugged_at + REPLUG_SECONDS for each in away), default=None)
            return self._page(request, "no_car", upcoming=upcoming, latest=latest, back_by=back_by)
        expected = outlook(
            session, agent.home, agent.terms, now, wallbox_answers=view.wallbox_answers
        )
        return self._page(
            request,
            "tonight",
            reason=reason(session),
            need=stay_need(session),
            charge=list(
                charge_notes(
                    stay_need(session), session.battery, agent.home.car, wh_since_plug_in(session)
                )
            ),
            street=street_notice(session, zone, now),
            doubt=doubt(session.need.must_price, agent.terms),
            expected=expected,
            warning=warning(expected, session.need, agent.terms.currency if agent.terms else ""),
            done_by=done_by(session, expected, agent.home, now),
            timeline=timeline(session, expected, agent.home, now),
            shortcuts=shortcuts(session, expected, agent.preferences, zone, now),
        )

    async def _need(self, request: web.Request) -> web.Response:
        given, view = await _fields(request), self._controls.snapshot()
        session, agent, zone = self._stay(given), view.agent, view.agent.home.zone
        fields = forms.need_fields(stay_need(session), agent.preferences, zone)
        car = agent.home.car
        slider = str(round(present_percent(session, car) or 0))
        fields |= {"now_percent": slider, "slider_was": slider} | given
        today = datetime.fromtimestamp(view.now, zone).date()
        days = [today + timedelta(ahead) for ahead in range(forms.LONGEST_PLAN_DAYS + 1)]
        try:
            asked = forms.read_need(fields, agent.preferences, zone, view.now)
            present = forms.read_present(fields) if "now_percent" in given else None
        except ValueError as error:
            return self._page(request, "need", str(error), fields=fields, days=days)
        need = changed_need(session, **asdict(asked))
        if request.method == "POST":
            await self._controls.submit(ChangeNeed(session.id, need, present))
            return self._site.go_to("/")
        charge = session.battery.charge if present is None else told_charge(session, present)
        need = aimed(need, session, car, charge)
        in_all = replace(need, must_wh=session.earlier_wh + need.must_wh)
        notes = charge_notes(in_all, Battery(charge), car, wh_since_plug_in(session))
        quoted = quote(session, agent.home, need, view.now)
        warned = quoted and agent.terms and warning(quoted, need, agent.terms.currency)
        return self._page(
            request,
            "need",
            fields=fields,
            days=days,
            need=need,
            quoted=quoted,
            charge=list(notes),
            warning=warned,
            doubt=doubt(need.must_price, agent.terms),
        )

    async def _pick_car(self, request: web.Request) -> web.Response:
        given, agent = await _fields(request), self._controls.snapshot().agent
        car = forms.read_car(given, len(agent.whole_home.cars), agent.preferences.car)
        await self._controls.submit(PickCar(car))
        return self._site.go_to("/")

    async def _charge_now(self, request: web.Request) -> web.Response:
        given, view = await _fields(request), self._controls.snapshot()
        session, terms = self._stay(given), view.agent.terms
        if request.method == "POST":
            await self._controls.submit(
                (StopCharging if "stop" in given else StartCharging)(session.id)
            )
            return self._site.go_to("/")
        wh = charge_now_wh(session)
        until = view.now + 3600 * wh / car_watts(session, view.agent.home)
        # The dearest slot that it will run through, so that the price shown is not passed.
        moments = (*range(int(view.now), int(until), 900), until)
        price = max(charge_now_price(session, terms, at) for at in moments) if terms else None
        street = street_notice(session, view.agent.home.zone, view.now)
        return self._page(request, "charge_now", wh=wh, until=until, price=price, street=street)

    async def _week(self, request: web.Request) -> web.Response:
        given, view = await _fields(request), self._controls.snapshot()
        agent, problem = view.agent, None
        car = forms.read_car(given, len(agent.whole_home.cars), agent.preferences.car)
        old, home = replace(agent.preferences, car=car), agent.whole_home.with_car(car)
        readers: dict[str, Callable[[], Preferences]] = {
            "week": lambda: forms.read_week(given, old),
            "holiday": lambda: forms.read_holiday(given, old, home.zone, view.now),
            "units": lambda: forms.read_units(given, old),
        }
        if request.method == "POST" and given.get("form") in readers:
            try:
                await self._controls.submit(SetPreferences(readers[given["form"]]()))
                return self._site.go_to(
                    "/week?saved=1" + (f"&car={car}" if car != agent.preferences.car else "")
                )
            except ValueError as error:
                problem = str(error)
        week, fields = departures(home.profile, old), {}
        for number, day in enumerate(DAY_NAMES):
            own = next((each for each in week if each.weekday == number), None)
            fields[f"{day}_by"] = f"{own.minute // 60 % 24:02}:{own.minute % 60:02}" if own else ""
            fields |= forms.wish_fields(own or week[0], old, f"{day}_")
        question = doubt(max(each.must_price for each in week), agent.terms)
        return self._page(
            request,
            "week",
            problem,
            fields=fields | given,
            days=forms.day_names(),
            doubt=question,
            car=car,
            in_percent=bool(home.car.battery_kwh),
        )

    async def _bills(self, request: web.Request) -> web.Response:
        view = self._controls.snapshot()
        year = view.store.statements(since=int(view.now) - HISTORY_SECONDS)[::-1]
        waiting = sum(
            each.ended and each.metering.charged_wh >= SMALLEST_LINE_WH
            for each in view.agent.sessions.values()
        )
        listed = months(year, view.agent.dividends.months, view.agent.home.zone, view.now)
        return self._page(
            request, "bills", year=year, totals=totals(year), months=listed, waiting=waiting
        )

    async def _bill(self, request: web.Request) -> web.Response:
        view = self._controls.snapshot()
        found = view.store.statement(request.match_info["session"])
        if found is None:
            raise web.HTTPNotFound(text=_("There is no such bill."))
        month = month_of(found, view.agent.dividends.months, view.agent.home.zone, view.now)
        return self._page(request, "bill", found=found, at_once=cost_at_once(found), month=month)

    async def _bills_csv(self, request: web.Request) -> web.Response:
        writer = csv.writer(text := io.StringIO())
        writer.writerow(CSV_COLUMNS.split())
        writer.writerows(map(_csv_row, self._controls.snapshot().store.statements()))
        return csv_download(text.getvalue(), "fairplug-bills.csv")

    def _stay(self, fields: dict[str, str]) -> Session:
        """The stay that a form was filled in for, so that an old tab cannot change a new one."""
        session = self._controls.snapshot().agent.current
        if session is None and "session" not in fields:
            raise web.HTTPConflict(text=_("No car is plugged in. Plug in, and try again."))
        if session is None or fields.get("session", session.id) != session.id:
            raise web.HTTPConflict(text=_("That stay has ended. Plug in, and try again."))
        return session


def _csv_row(statement: Statement) -> list[object]:
    """As in the operator's export, `kwh` and `total` are the bill's, with corrections beside."""
    bill, currency = statement.bill, statement.bill.terms.currency
    times = [iso_utc(at or 0) for at in (bill.metering.plugged_at, bill.metering.left_at)]
    amounts = (bill.total, statement.due - bill.total, statement.due, statement.saving)
    money = [show(amount, currency) for amount in amounts]
    check = check_label(statement.differences).lower()
    return [bill.session, *times, Decimal(bill.billed_wh) / 1000, *money, currency, check]


async def _fields(request: web.Request) -> dict[str, str]:
    given = await request.post() if request.method == "POST" else request.query
    return {name: value for name, value in given.items() if isinstance(value, str)}
