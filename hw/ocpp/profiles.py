"""Keeping our limit in the box, and nobody else's."""

import contextlib
import math
from dataclasses import dataclass, replace

from hw.interfaces import DeviceError
from hw.ocpp.line import Line
from hw.ocpp.schedule import Order, box_ahead, schedule
from hw.ocpp.station import Station
from hw.ocpp.ways import Search, Way

RETRY_SECONDS, DRIFT_SECONDS = 30, 20
MAX_ROUNDS = 3
MAX_LEVELS = 10


@dataclass(frozen=True)
class _Sent:
    order: Order
    at: float
    ahead: float
    transaction: int | str | None


class Profiles:
    def __init__(self, station: Station, search: Search) -> None:
        self._station, self._search = station, search
        self._sent: _Sent | None = None
        self._extras: set[str] = set()
        """The purposes, other than the default, of our profiles in the box."""
        self.taken: Order | None = None
        self.steps_down = True
        """Whether what was taken ends in the failsafe current."""
        self.refusals = 0
        """How often in a row every form was rejected."""
        self.since = -math.inf
        """When the box accepted the present current in the present way."""

    def forget(self) -> None:
        """Send it again, and judge the box afresh."""
        self._sent, self.since = None, math.inf

    def resend(self) -> None:
        self._sent = None

    def due(self, order: Order, renew_seconds: float) -> bool:
        sent, station = self._sent, self._station
        if sent is None or sent.order != order:
            return True
        retrying = 0 < self.refusals < MAX_ROUNDS
        return (
            station.transaction not in (None, sent.transaction)
            or not 0 <= station.now() - sent.at < (RETRY_SECONDS if retrying else renew_seconds)
            or abs(box_ahead(order, station) - sent.ahead) > DRIFT_SECONDS
        )

    async def send(self, line: Line, order: Order) -> None:
        station, search = self._station, self._search
        before = self._sent
        sent = _Sent(order, station.now(), box_ahead(order, station), station.transaction)
        moved_on = before is None or before.transaction != sent.transaction
        if search.way.stop and not order.amps:
            self._sent = sent
            self._note_taken(order, steps_down=False)
            return
        self.taken = self.taken if self.taken == order else None
        forms = list(search.forms())
        if self.refusals >= MAX_ROUNDS and not moved_on:
            forms = forms[:1]
        # A relative profile counts from the transaction's start, which we may have missed.
        blind = station.in_transaction and station.began_at is None
        forms.sort(key=lambda way: blind and way.kind == "Relative")
        for way in forms:
            if (steps_down := await self._put(line, order, way)) is not None:
                kept = replace(way, kind=search.way.kind) if blind else way
                search.way, self.refusals, self._sent = kept, 0, sent
                self._note_taken(order, steps_down=steps_down and not way.stop)
                return
        if search.way.purpose == "default" and station.in_transaction:
            first, search.way = search.way, replace(search.way, purpose="transaction")
            await self.send(line, order)
            search.way = first if self.refusals else search.way
            return
        self._sent, self.taken, self.steps_down = sent, None, False
        self.refusals += 1

    def sweep(self, line: Line) -> None:
        """Clear what could outrank our default profile, and where possible leave that in force."""
        clear, top = line.dialect.clear, line.top_level
        levels = [None] if top is None or top > MAX_LEVELS else range(1, top + 1)
        line.chores += [clear("station"), clear("transaction")]
        line.chores += [clear("default", level) for level in levels]

    def _note_taken(self, order: Order, *, steps_down: bool) -> None:
        self.taken, self.steps_down = order, steps_down
        self.since = min(self.since, self._station.now())

    async def _put(self, line: Line, order: Order, way: Way) -> bool | None:
        """Whether it has the failsafe's period, or None if it was rejected."""
        station, settings, dialect = self._station, self._search.settings, line.dialect
        watts = settings.rate_unit == "W" if settings.rate_unit else line.watts != way.other_unit
        plan = schedule(
            order, station, way.kind, way.periods, (settings.phases or 3) if watts else None
        )
        wanted = way.purpose == "station" or (
            way.purpose == "transaction" and station.in_transaction
        )
        extra = False
        if wanted:
            self._extras.add(way.purpose)  # Unless it is accepted, an earlier one must go.
            with contextlib.suppress(DeviceError):
                extra = await line.ask(dialect.profile(way.kind, plan, way.purpose))
        if not await line.ask(dialect.profile(way.kind, plan)) and not extra:
            return None
        for purpose in self._extras - ({way.purpose} if extra else set()):
            await line.attempt(dialect.clear(purpose))
            self._extras.discard(purpose)
        return len(plan["chargingSchedulePeriod"]) == 2
