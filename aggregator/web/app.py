"""The routes of the operator's page and its API."""

import asyncio
import io
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import TypeVar

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from sqlalchemy import Engine
from sqlalchemy.exc import DBAPIError

from aggregator.invoices.export import accountants_csv, pdf_of
from aggregator.ledger.bills import BillFilter, IssuedBill, find_bills
from aggregator.ledger.dividends import monthly_dividends
from aggregator.ledger.export import dividend_rows, in_full, write_csv, write_dividends_csv
from aggregator.ledger.invoices import find_invoices, load_invoice
from aggregator.ledger.lower_limits import lower_limits, store_lower_limit
from aggregator.runtime.outside_limit import limit_document, read_limit
from aggregator.runtime.status import Board
from aggregator.web.data import STATUSES, Document, MarketData
from aggregator.web.monitoring import Health
from protocol.parsing import InputError, parse_json
from service.language import LANGUAGES
from service.terminal import exact_json
from service.web.charts import Column, SlotChart, slot_chart
from service.web.site import Site, csv_download

PACKAGE = "aggregator.web"
LOGIN_SECONDS = 14 * 86_400
PUBLIC = ("/healthz", "/metrics")

T = TypeVar("T")


@dataclass(frozen=True)
class OperatorPages:
    site: Site
    boards: Mapping[str, Board]
    engine: Engine
    health: Callable[[], Health]

    def application(self) -> web.Application:
        app = self.site.application()
        for prefix in ("", "/api/v1"):
            app.router.add_get(prefix + "/{view:chargers|sessions|bills|invoices}", self._view)
            app.router.add_get(prefix + "/bills/{charger}/{session}", self._bill)
        app.add_routes(
            [
                web.get("/", self._view),
                web.get("/api/v1/overview", self._view),
                web.get("/api/v1/markets", self._markets),
                web.get("/api/v1/limit", self._limit),
                web.put("/api/v1/limit", self._change_limit),
                web.delete("/api/v1/limit", self._change_limit),
                web.get("/bills.csv", self._bills_csv),
                web.get("/dividends.csv", self._dividends_csv),
                web.get("/invoices.csv", self._invoices_csv),
                web.get("/invoices/{number:[0-9]{1,15}}.pdf", self._invoice_pdf),
                web.get("/healthz", self._health),
                web.get("/metrics", self._metrics),
            ]
        )
        return app

    def _data(self, request: web.Request) -> MarketData:
        name = request.query.get("market") or next(iter(self.boards))
        if name not in self.boards:
            raise web.HTTPNotFound(text=f"market: choose from {', '.join(self.boards)}")
        return MarketData(self.boards[name], self.engine, self.health().now)

    def _page(
        self, request: web.Request, name: str, data: MarketData, **values: object
    ) -> web.Response:
        market = data.board.settings
        return self.site.page(
            request,
            f"{name}.html",
            market=market,
            zone=market.timezone,
            markets=list(self.boards),
            **values,
        )

    async def _view(self, request: web.Request) -> web.Response:
        data, view = self._data(request), request.match_info.get("view", "overview")
        text, status = _search(request), request.query.get("status", "")
        if status not in ("", *STATUSES):
            raise InputError(f"status: choose from {', '.join(STATUSES)}")
        page, days = _whole(request, "page", 1, 10**6), _whole(request, "days", 30, 366)
        readers: dict[str, Callable[[], Document]] = {
            "overview": lambda: data.overview(days),
            "chargers": lambda: data.chargers(text, status, page),
            "sessions": lambda: data.sessions(text, page),
            "bills": lambda: data.bills(text, page),
            "invoices": lambda: data.invoices(text, page),
        }
        document = await _from_ledger(readers[view])
        if request.path.startswith("/api/"):
            return _json(document)
        extras: dict[str, object] = {"q": text, "status": status, "statuses": STATUSES}
        if view == "overview":
            extras["problems"] = self.health().problems()
            extras["charts"] = _charts(document["slots"], data.board)
        return self._page(request, view, data, found=document, **extras)

    async def _bill(self, request: web.Request) -> web.Response:
        data, names = self._data(request), request.match_info
        wanted = BillFilter(data.board.settings.name, names["charger"], names["session"])
        found: list[IssuedBill] = []
        if "".join(names.values()).isprintable():  # PostgreSQL cannot be asked for a NUL.
            found = await _from_ledger(lambda: list(find_bills(self.engine, wanted)))
        if not found:
            raise web.HTTPNotFound(text="There is no such bill.")
        if request.path.startswith("/api/"):
            return _json(in_full(found[0], data.labels))
        return self._page(
            request, "bill", data, issued=found[0], label=data.labels(found[0].charger)
        )

    async def _bills_csv(self, request: web.Request) -> web.Response:
        data, text = self._data(request), io.StringIO()
        bills = find_bills(self.engine, data.bill_filter(_search(request)))
        await _from_ledger(lambda: write_csv(bills, data.labels, text))
        return csv_download(text.getvalue(), "bills.csv")

    async def _dividends_csv(self, request: web.Request) -> web.Response:
        market, text = self._data(request).board.settings, io.StringIO()
        found = monthly_dividends(self.engine, market.name)
        await _from_ledger(lambda: write_dividends_csv(dividend_rows(market, found), text))
        return csv_download(text.getvalue(), "dividends.csv")

    async def _invoices_csv(self, request: web.Request) -> web.Response:
        market, text = self._data(request).board.settings.name, _search(request)
        found = await _from_ledger(lambda: find_invoices(self.engine, market, text=text))
        wanted = request.query.get("language") or (found[-1].language if found else "en")
        for language in LANGUAGES:
            if language == wanted:
                return csv_download(accountants_csv(found, language), "invoices.csv")
        raise InputError(f"language: choose from {', '.join(LANGUAGES)}")

    async def _invoice_pdf(self, request: web.Request) -> web.Response:
        number = int(request.match_info["number"])
        if (found := await _from_ledger(lambda: load_invoice(self.engine, number))) is None:
            raise web.HTTPNotFound(text="There is no such invoice.")
        pdf = await _from_ledger(lambda: pdf_of(self.engine, found))
        headers = {"Content-Disposition": f'attachment; filename="{found.file_name}"'}
        return web.Response(body=pdf, content_type="application/pdf", headers=headers)

    async def _limit(self, request: web.Request) -> web.Response:
        data = self._data(request)
        name = data.board.settings.name
        found = await _from_ledger(lambda: lower_limits(self.engine, data.now))
        shown = limit_document(found.get(name)) or {"kw": None, "until": None}
        return _json({"market": name} | shown)

    async def _change_limit(self, request: web.Request) -> web.Response:
        """Any process takes it. The one that runs the market finds it in the ledger."""
        if len(self.boards) > 1 and not request.query.get("market"):
            raise InputError(f"market: choose from {', '.join(self.boards)}")
        data, lower = self._data(request), None
        market = data.board.settings
        if request.method == "PUT":
            if not isinstance(given := parse_json(await request.read()), dict):
                raise InputError('expected an object such as {"kw": 11, "minutes": 60}')
            lower = read_limit(given, data.now, market.timezone)
        await _from_ledger(lambda: store_lower_limit(self.engine, market.name, lower))
        return await self._limit(request)

    async def _markets(self, _: web.Request) -> web.Response:
        return _json(list(self.boards))

    async def _health(self, _: web.Request) -> web.Response:
        found = self.health().problems()
        document = {"status": "failing" if found else "ok", "problems": found}
        return web.json_response(document, status=503 if found else 200)

    async def _metrics(self, _: web.Request) -> web.Response:
        body = generate_latest(self.health())
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_LATEST})


async def _from_ledger(read: Callable[[], T]) -> T:
    try:
        return await asyncio.to_thread(read)
    except DBAPIError:
        raise web.HTTPServiceUnavailable(text="The ledger is unreachable.") from None


def _charts(slots: list[Document], board: Board) -> dict[str, SlotChart]:
    load, cost, per_hour = [], [], 3600 / board.terms.slot_seconds
    lower, lowered, begun = board.lower_limit, list[float | None](), False
    for slot in slots:
        start = datetime.fromisoformat(slot["start"]).astimezone(board.settings.timezone)
        label = "" if start.hour % 12 else f"{start:%a %H}h"
        kw = per_hour * float(slot["metered_kwh"] + slot["planned_kwh"])
        kind = "planned" if slot["planned_kwh"] > slot["metered_kwh"] else "charged"
        title = f"{start:%a %H:%M}: {kw:.1f} kW on average"
        if slot["peak_kw"] is not None:
            title += f", {slot['peak_kw']:.1f} kW at the peak"
        load.append(Column(label, kw, kind, title, slot["now"]))
        begun = begun or slot["now"]
        lowered.append(
            lower.watts / 1000 if lower and begun and start.timestamp() < lower.until else None
        )
        price = float(slot["grid_cost_per_kwh"])
        kind = "idle" if slot["published"] else "unknown"
        cost.append(Column(label, price, kind, f"{start:%a %H:%M}: {price:.4g}", slot["now"]))
    lines = {
        kind: [None if slot[key] is None else scale * float(slot[key]) for slot in slots]
        for kind, key, scale in (
            ("solar", "solar_kwh", per_hour),
            ("peak", "peak_kw", 1),
            ("limit", "limit_kw", 1),
        )
        if any(slot[key] for slot in slots)
    }
    if lower:
        lines["lowered"] = lowered
    return {"load": slot_chart(load, 480, 190, lines), "cost": slot_chart(cost, 480, 190)}


def _json(document: object) -> web.Response:
    return web.Response(text=exact_json(document), content_type="application/json")


def _search(request: web.Request) -> str:
    return "".join(filter(str.isprintable, request.query.get("q", "")[:100])).strip()


def _whole(request: web.Request, name: str, default: int, most: int) -> int:
    text = request.query.get(name, str(default))
    if not (text.isascii() and text.isdecimal() and len(text) < 9 and 1 <= int(text) <= most):
        raise InputError(f"{name}: expected a whole number from 1 to {most}")
    return int(text)
