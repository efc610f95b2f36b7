"""Each notice once: what has been told, and what still waits, kept in the store.

It needs no event loop and sends nothing, so stories run it too.
"""

import math
import sqlite3
from collections.abc import Iterator

from msgspec import Struct, field

from charger_agent.notify import rules, texts
from charger_agent.notify.rules import DAY, Matter
from charger_agent.notify.settings import NotifySettings
from charger_agent.store import Store
from charger_agent.view import Snapshot
from service.language import Language
from service.local_time import TimeOfDay

MENDED_SECONDS = 1800
"""A fault that comes back sooner is the same fault."""
BILL_SECONDS = 3 * DAY
OLDEST_STAY_SECONDS = 40 * DAY


class Notice(Struct, frozen=True):
    key: str
    event: str
    text: str
    at: int
    stale_at: float

    @property
    def id(self) -> str:
        return f"{self.key}-{self.at}"


class Notices(Struct):
    told: dict[str, float] = field(default_factory=dict)
    """By key, when it may be forgotten."""
    waiting: list[tuple[str, Notice]] = field(default_factory=list)
    """Each with its channel."""
    reminder: int | None = None
    """The minute chosen on the page, in place of the settings file's. -1 is never."""


class Teller:
    def __init__(self, settings: NotifySettings, store: Store, language: Language | None) -> None:
        self._settings, self._store, self._language = settings, store, language
        stored = store.fact(Notices)
        self._notices, self._is_new = stored or Notices(), stored is None
        self._unsaved, self._now = self._is_new, 0.0
        self._since: dict[str, float] = {}
        self._mended_since: dict[str, float] = {}
        self.review_at = math.inf
        """When a notice may fall due though nothing has changed."""

    @property
    def remind_at(self) -> TimeOfDay | None:
        if (minute := self._notices.reminder) is None:
            return self._settings.not_plugged_in_at
        return TimeOfDay(minute) if minute >= 0 else None

    def set_reminder(self, at: TimeOfDay | None) -> None:
        self._notices.reminder, self._unsaved = -1 if at is None else int(at), True
        self._save()

    def look(self, view: Snapshot) -> list[Notice]:
        """What is new. It now waits for each channel."""
        now = self._now = view.now
        at, told = self.remind_at, self._notices.told
        self.review_at = math.inf if at is None else at.next_after(now, view.agent.home.zone)
        matters = list(self._matters(view))
        self._since = {each.key: min(now, self._since.get(each.key, now)) for each in matters}
        notices = list(self._bills(view))
        for matter in (each for each in matters if each.key not in told):
            if now < (ripe_at := self._since[matter.key] + matter.patience):
                self.review_at = min(self.review_at, ripe_at)
                continue
            self._remember(matter.key, matter.stale_at + DAY)
            text = texts.about(matter, view.agent, self._language)
            notices.append(Notice(matter.key, matter.event, text, int(now), matter.stale_at))
        notices = [each for each in notices if each.event in self._settings.events]
        self._notices.waiting += [(to, each) for each in notices for to in self._settings.channels]
        self._forget(now)
        self._save()
        return notices

    def due(self, channel: str) -> list[Notice]:
        """Oldest first. One that has stopped being true is held back."""
        return [
            each
            for to, each in self._notices.waiting
            if to == channel
            and self._now < each.stale_at
            and (each.event == "bill" or each.key in self._since)
        ]

    def delivered(self, channel: str, notice: Notice) -> None:
        self._keep_waiting([each for each in self._notices.waiting if each != (channel, notice)])
        self._save()

    def _matters(self, view: Snapshot) -> Iterator[Matter]:
        agent, now, at = view.agent, view.now, self.remind_at
        yield from rules.faults(agent, now, view.wallbox_answers, view.trouble)
        if short := rules.shortfall(agent, now, view.wallbox_answers):
            yield short
        if at is not None and view.wallbox_answers and (due := rules.reminder(agent, now, at)):
            if agent.current is None:
                yield due
            else:  # Whoever drives off later that evening knows it.
                self._remember(due.key, due.stale_at + DAY)

    def _bills(self, view: Snapshot) -> Iterator[Notice]:
        """Those from before `notify` was set are not announced."""
        now = int(view.now)
        for name in self._store.billed_ids(0 if self._is_new else now - OLDEST_STAY_SECONDS):
            if (key := f"bill-{name}") in self._notices.told:
                continue
            if (found := self._store.statement(name)) is None:
                continue
            if now < (forget_at := found.bill.metering.plugged_at + OLDEST_STAY_SECONDS + DAY):
                self._remember(key, forget_at)
            if not (found.empty or self._is_new):
                text = texts.bill(found, view.agent.home.zone, self._language)
                yield Notice(key, "bill", text, now, now + BILL_SECONDS)
        self._is_new = False

    def _remember(self, key: str, until: float) -> None:
        if key not in self._notices.told:
            self._notices.told[key], self._unsaved = until, True

    def _forget(self, now: float) -> None:
        """A fault is forgotten once it is mended, and the rest in time."""
        told = self._notices.told
        faults = {key for key in told if key.startswith("fault-")}
        mended = {key: self._mended_since.get(key, now) for key in faults - self._since.keys()}
        self._mended_since = mended
        over = [key for key, until in told.items() if now >= until and key not in faults]
        for key in over + [key for key, since in mended.items() if now >= since + MENDED_SECONDS]:
            del told[key]
            self._unsaved = True
        waiting = self._notices.waiting
        self._keep_waiting([(to, n) for to, n in waiting if n.key in told and now < n.stale_at])

    def _keep_waiting(self, waiting: list[tuple[str, Notice]]) -> None:
        self._unsaved |= len(waiting) != len(self._notices.waiting)
        self._notices.waiting = waiting

    def _save(self) -> None:
        """A full disk is itself worth a notice, so telling goes on from memory."""
        if self._unsaved:
            try:
                self._store.keep(self._notices)
            except sqlite3.OperationalError:
                return
            self._unsaved = False
