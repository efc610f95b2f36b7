"""The documents of the JSON API. The pages are drawn from these same ones."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any, TypeVar, get_args

from sqlalchemy import ColumnElement, Engine, exists, or_

from aggregator.costs.supply import cost_of_energy
from aggregator.invoices.export import summary as invoice_summary
from aggregator.ledger import schema
from aggregator.ledger.bills import BillFilter, bill_totals, find_bills, past_slots
from aggregator.ledger.dividends import dividends_since
from aggregator.ledger.export import summary
from aggregator.ledger.invoices import count_invoices, find_invoices
from aggregator.ledger.peaks import peak_watts
from aggregator.runtime.outside_limit import limit_document
from aggregator.runtime.status import Board, ChargerView, Status
from protocol.billing import SMALLEST_LINE_WH
from protocol.money import round_to_minor_unit, to_decimal
from service.local_time import iso_utc

PAGE_SIZE = 50
STATUSES: tuple[Status, ...] = get_args(Status)
HOURS_BEFORE, HOURS_AFTER = 24, 24
BREACH_SHOWN_SECONDS = 86_400

Document = dict[str, Any]
T = TypeVar("T")


class WorthShowing(BillFilter):
    """Leaves out each bill that `Statement.empty` would, so that pages and counts agree."""

    def conditions(self) -> list[ColumnElement[bool]]:
        bills, entries = schema.bills.c, schema.corrections.alias().c
        corrected = exists().where(
            *(entries[k] == bills[k] for k in ("market", "charger", "session"))
        )
        amounts = (bills.wh >= SMALLEST_LINE_WH, bills.total != 0, bills.curtailed_wh > 0)
        return [*super().conditions(), or_(*amounts, bills.differences != "[]", corrected)]


@dataclass(frozen=True)
class MarketData:
    """It reads the ledger, so call it off the event loop."""

    board: Board
    engine: Engine
    now: float

    def overview(self, days: int) -> Document:
        board, terms, feed = self.board, self.board.terms, self.board.feed
        since = int(self.now) - days * 86_400
        current = terms.slot_at(self.now)
        shown = range(
            terms.slot_at(self.now - 3600 * HOURS_BEFORE),
            terms.slot_at(self.now + 3600 * HOURS_AFTER),
        )
        past = past_slots(self.engine, board.settings.name, min(terms.slot_at(since), shown.start))
        totals = bill_totals(self.engine, WorthShowing(board.settings.name, since=since))
        cost = sum(
            cost_of_energy(*past[slot], terms.unit_wh)
            for slot in past
            if slot >= terms.slot_at(since)
        )
        cost = round_to_minor_unit(cost, terms.currency)
        dividends = dividends_since(self.engine, board.settings.name, terms.slot_at(since))
        dividends = round_to_minor_unit(dividends, terms.currency)
        metered, planned = board.loads(self.now)
        peaks, power = peak_watts(self.engine, board.settings.name, shown.start), board.watch.power
        drawn = sum(view.stay.watts for view in list(board.chargers.values()) if view.stay)
        statuses = Counter(board.status(view, self.now) for view in list(board.chargers.values()))

        def slot_document(slot: int) -> Document:
            curve, billed_wh = past.get(slot) or (board.costs(slot), 0)
            limit = curve.limit_watts or round((curve.limit or 0) * terms.tier_watts)
            return {
                "start": iso_utc(terms.start_of(slot)),
                "now": slot == current,
                "metered_kwh": _kwh(billed_wh + metered[slot]),
                "planned_kwh": _kwh(planned[slot]),
                "solar_kwh": _kwh(max(0, feed.supply.surplus_wh(slot))),
                "limit_kwh": None if curve.limit is None else _kwh(curve.limit * terms.unit_wh),
                "limit_kw": None if curve.limit is None else _kwh(limit),
                "peak_kw": _kwh(peaks[slot]) if slot in peaks else None,
                "grid_cost_per_kwh": to_decimal(terms.per_kwh(curve.costs[-1])),
                "published": curve.published,
            }

        return {
            "market": board.settings.name,
            "currency": terms.currency,
            "time": iso_utc(self.now),
            "load_kw": _kwh(power.metered if power else drawn),
            "power": power
            and {
                "limit_kw": _kwh(power.limit),
                "leased_kw": _kwh(power.leased),
                "set_aside_kw": _kwh(power.set_aside),
                "waiting_cars": power.waiting_cars,
            },
            "outside_limit": limit_document(board.lower_limit),
            "breach": self._breach(),
            "chargers": {status: statuses[status] for status in STATUSES},
            "run_elsewhere": board.elsewhere,
            "held": [
                {"charger": c, "session": s, "cause": why}
                for (c, s), why in list(board.held.items())
            ],
            "days": days,
            "bills": totals["bills"],
            "billed_kwh": _kwh(totals["wh"]),
            "revenue": to_decimal(totals["revenue"]),
            "cost": to_decimal(cost),
            "margin": to_decimal(totals["revenue"] - cost),
            "dividend_percent": board.settings.dividend_percent,
            "dividends": to_decimal(dividends),
            "kept": to_decimal(totals["revenue"] - cost - dividends),
            "curtailed_bills": totals["curtailed"],
            "disputed_bills": totals["disputed"],
            "clearing_seconds": round(board.clearing_seconds, 3),
            "feed": {
                "age_seconds": feed.received_at and round(self.now - feed.received_at),
                "published_until": feed.published_until and iso_utc(feed.published_until),
                "problem": feed.problem,
                "finer_than_slots": feed.resolution.notice(int(self.now)),
            },
            "slots": [slot_document(slot) for slot in shown],
        }

    def chargers(self, text: str, status: str, page: int) -> Document:
        """Those that need attention come first."""
        found = [(self.board.status(view, self.now), view) for view in self._matching(text)]
        found = [each for each in found if status in ("", each[0])]
        found.sort(key=lambda each: STATUSES.index(each[0]))
        return _paged(found, page, lambda each: self._charger(*each))

    def sessions(self, text: str, page: int) -> Document:
        return _paged([view for view in self._matching(text) if view.stay], page, self._session)

    def bills(self, text: str, page: int) -> Document:
        wanted, start = self.bill_filter(text, WorthShowing), (page - 1) * PAGE_SIZE
        found = find_bills(self.engine, wanted, slice(start, start + PAGE_SIZE))
        items = [summary(each, self.labels) for each in found]
        return _page(items, bill_totals(self.engine, wanted)["bills"], page)

    def invoices(self, text: str, page: int) -> Document:
        market, start = self.board.settings.name, (page - 1) * PAGE_SIZE
        found = find_invoices(self.engine, market, text=text, page=slice(start, start + PAGE_SIZE))
        total = count_invoices(self.engine, market, text)
        return _page(list(map(invoice_summary, found)), total, page)

    def bill_filter(self, text: str, kind: type[BillFilter] = BillFilter) -> BillFilter:
        wanted = kind(self.board.settings.name, text=text)
        labelled = [view.name for view in self._matching(text) if text and view.label != view.name]
        return replace(wanted, also_chargers=labelled[:1000])

    @property
    def labels(self) -> Callable[[str], str]:
        return lambda name: view.label if (view := self.board.chargers.get(name)) else name

    def _breach(self) -> Document | None:
        breach = self.board.watch.latest(self.now)
        if breach is None or self.now > breach.until + BREACH_SHOWN_SECONDS:
            return None
        return {
            "since": iso_utc(breach.since),
            "seconds": round(breach.until - breach.since),
            "ongoing": self.board.watch.ongoing(self.now) is not None,
            "metered_kw": _kwh(breach.metered),
            "limit_kw": _kwh(breach.limit),
        }

    def _matching(self, text: str) -> list[ChargerView]:
        text = text.casefold()
        return [
            view
            for view in list(self.board.chargers.values())
            if text in f"{view.name}\n{view.label}\n{view.household}".casefold()
        ]

    def _charger(self, status: Status, view: ChargerView) -> Document:
        return {
            "charger": view.name,
            "label": view.label,
            "household": view.household,
            "status": status,
            "trouble": view.trouble,
            "heard_at": view.heard_at and iso_utc(view.heard_at),
            "power_kw": _kwh(view.stay.watts if view.stay else 0),
        }

    def _session(self, view: ChargerView) -> Document:
        stay = view.stay
        document = self._charger(self.board.status(view, self.now), view)
        plan = stay.plan if stay else None
        return document | {
            "session": stay and stay.session,
            "plugged_at": stay and iso_utc(stay.metering.plugged_at),
            "ends_at": plan and iso_utc(plan.leave_at or plan.terms.start_of(plan.last_slot + 1)),
            "kwh": _kwh(stay.metering.total_wh if stay else 0),
            "read_at": stay and iso_utc(stay.metering.latest.at),
            "promised_kwh": _kwh(plan.promised_wh if plan else 0),
            "curtailed_kwh": _kwh(plan.curtailed_wh if plan else 0),
            "expected_cost": plan and to_decimal(plan.expected_cost),
        }


def _paged(found: Sequence[T], page: int, document: Callable[[T], Document]) -> Document:
    return _page(
        [document(each) for each in found[(page - 1) * PAGE_SIZE : page * PAGE_SIZE]],
        len(found),
        page,
    )


def _page(items: Sequence[object], total: int, page: int) -> Document:
    return {"items": items, "total": total, "page": page, "pages": max(1, -(-total // PAGE_SIZE))}


def _kwh(wh: int) -> Decimal:
    return Decimal(wh) / 1000
