"""What the operator sees of a running market.

It is written on the event loop, and holds only values that the market's thread never changes.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Literal

from aggregator.costs.feeds.feed import Feed
from aggregator.ledger.chargers import EnrolledCharger
from aggregator.market.limit.lessor import StreetPower
from aggregator.market.limit.shares import LowerLimit
from aggregator.market.market import Changes
from aggregator.market.rules import CostSource
from aggregator.market.session import MarketSession
from aggregator.settings import MarketSettings
from protocol.billing import energy_by_slot
from protocol.messages import HELLO_SECONDS, WAITING, Hello, Metering, Plan, Up

OFFLINE_SECONDS = 2 * HELLO_SECONDS + 60
UNDER_RATE_SHARE = 0.15
"""Of a unit. Readings come every five minutes, so less than this may just be not yet reported."""
GRACE_SECONDS = 10
"""How long the meters may be over the limit, since a car takes a moment to slow down."""

Status = Literal[
    "faulty", "offline", "under_rate", "charging", "waiting", "free", "unknown", "revoked"
]


@dataclass(frozen=True, slots=True)
class StayStatus:
    session: str
    metering: Metering
    plan: Plan | None
    watts: int


@dataclass(slots=True)
class ChargerView:
    name: str
    label: str
    household: str
    revoked: bool = False
    heard_at: float | None = None
    trouble: str | None = None
    stay: StayStatus | None = None


@dataclass(frozen=True, slots=True)
class Breach:
    """The meters over the limit, with the figures of the worst moment."""

    since: float
    until: float
    metered: int
    limit: int


class LimitWatch:
    """Whether the meters keep under the limit. A reading stands until the next one."""

    def __init__(self) -> None:
        self.power: StreetPower | None = None
        self._over: Breach | None = None
        self._last: Breach | None = None
        self._ended = 0

    def note(self, power: StreetPower | None, now: float) -> None:
        self.power, over = power, self._over
        if power and power.metered > power.limit:
            if over is None or power.metered - power.limit > over.metered - over.limit:
                self._over = Breach(over.since if over else now, now, power.metered, power.limit)
            return
        if breach := self.ongoing(now):
            self._last, self._ended = breach, self._ended + 1
        self._over = None

    def ongoing(self, now: float) -> Breach | None:
        over = self._over
        return replace(over, until=now) if over and now - over.since > GRACE_SECONDS else None

    def latest(self, now: float) -> Breach | None:
        return self.ongoing(now) or self._last

    def breaches(self, now: float) -> int:
        return self._ended + (self.ongoing(now) is not None)


class Board:
    def __init__(self, settings: MarketSettings, costs: CostSource, feed: Feed, now: float) -> None:
        self.settings = settings
        self.terms = settings.terms
        self.costs = costs
        self.feed = feed
        self.chargers: dict[str, ChargerView] = {}
        self.elsewhere = False
        """Another process runs the market, so only the ledger's figures are current here."""
        self.held: dict[tuple[str, str], str] = {}
        self._opened_at = now
        self.next_gate: float | None = None
        self.clearing_seconds = 0.0
        self.counts: Counter[str] = Counter()
        self.watch = LimitWatch()
        self.lower_limit: LowerLimit | None = None

    def enrol(self, chargers: Iterable[EnrolledCharger]) -> None:
        views = {}
        for each in chargers:
            views[each.name] = view = self.chargers.get(each.name) or ChargerView(each.name, "", "")
            view.label = each.label
            view.household = each.household
            view.revoked = each.revoked
        self.chargers = views

    def take_over(self, now: float) -> None:
        """Silence counts from now, since a standby hears nobody."""
        if self.elsewhere:
            self._opened_at = now
            for view in self.chargers.values():
                view.heard_at = None
        self.elsewhere = False

    def show_only(self, sessions: Iterable[MarketSession]) -> None:
        self.held = {}
        for view in self.chargers.values():
            view.stay = None
        for session in sessions:
            self.show(session)

    def hear(self, now: float, charger: str, message: Up) -> None:
        view = self.chargers[charger]
        view.heard_at = now
        if isinstance(message, Hello):
            view.trouble = message.trouble

    def show(self, session: MarketSession) -> None:
        self.held.pop((session.charger, session.id), None)
        if session.held and session.bill is None:
            self.held[session.charger, session.id] = session.held
        if (view := self.chargers.get(session.charger)) is None:
            return
        if session.live:
            view.stay = StayStatus(session.id, session.metering, session.plan, session.watts)
        elif view.stay and view.stay.session == session.id:
            view.stay = None

    def take(self, changes: Changes) -> None:
        for session in changes.sessions.values():
            self.show(session)
        self.counts.update(
            slots_cleared=len(changes.cleared),
            slots_missed=sum(each.missed and each.cars > 0 for each in changes.cleared),
            slots_estimated=sum(not each.costs.published for each in changes.cleared),
            bills=len(changes.billed),
            bills_curtailed=sum(each.curtailed_wh > 0 for each in changes.billed),
            bills_disputed=sum(bool(each.doubts) for each in changes.checked),
        )
        if changes.cleared:
            self.clearing_seconds = changes.seconds

    def status(self, view: ChargerView, now: float) -> Status:
        if view.revoked or self.elsewhere:
            return "revoked" if view.revoked else "unknown"
        if now - (view.heard_at or self._opened_at) > OFFLINE_SECONDS:
            return "offline"
        if view.heard_at is None:
            return "unknown"
        if view.trouble and not view.trouble.startswith(WAITING):
            return "faulty"
        if (stay := view.stay) is None:
            return "free"
        slot = self.terms.slot_at(now)
        due = max((t.wh for t in stay.plan.targets if t.slot < slot), default=0) if stay.plan else 0
        if due - stay.metering.auction_wh > UNDER_RATE_SHARE * self.terms.unit_wh:
            return "under_rate"
        return "charging" if stay.watts else "waiting"

    def loads(self, now: float) -> tuple[Counter[int], Counter[int]]:
        """Watt-hours by slot for the cars that are plugged in: metered, and still planned."""
        metered: Counter[int] = Counter()
        planned: Counter[int] = Counter()
        current = self.terms.slot_at(now)
        for stay in filter(None, (view.stay for view in self.chargers.values())):
            if stay.metering.readings:
                for part in energy_by_slot(self.terms, stay.metering):
                    metered.update(part)
            reached = stay.metering.auction_wh
            for target in stay.plan.targets if stay.plan else ():
                if target.slot >= current and target.wh > reached:
                    planned[target.slot] += target.wh - reached
                    reached = target.wh
        return metered, planned
