"""What is worth telling a driver at this moment. No I/O."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from enum import StrEnum, auto

from charger_agent.logic import causes
from charger_agent.logic.agent import Agent
from charger_agent.logic.outlook import ChargeOutlook, Shortage, may_recover, outlook
from charger_agent.logic.profile import DriverNeed, next_need
from charger_agent.logic.rollover import SLACK_WH
from hw.interfaces import Pilot
from service.local_time import TimeOfDay

DAY = 86_400
FLICKER_SECONDS = 120
"""A shortfall or a fault is told once it has lasted this long."""
OVEN_SECONDS = 3600
"""Or this long, if it would end with a load in the house."""
REMINDER_SECONDS = 3 * 3600
"""How late a reminder may still come."""


class Fault(StrEnum):
    SILENT = auto()
    WALLBOX = auto()
    METER = auto()
    WITHHELD = auto()
    CAR = auto()
    HOUSE_METER = auto()
    OTHER = auto()


@dataclass(frozen=True)
class Matter:
    key: str
    """The same for as long as it is the same matter."""
    event: str
    stale_at: float
    patience: float = FLICKER_SECONDS
    need: DriverNeed | None = None
    expected: ChargeOutlook | None = None
    fault: Fault | None = None


def shortfall(agent: Agent, now: float, wallbox_answers: bool) -> Matter | None:
    """A pause that leaves enough time is none, though the page shows its cause."""
    if (session := agent.current) is None or now >= (need := session.need).leave_at:
        return None
    expected = outlook(session, agent.home, agent.terms, now, wallbox_answers=wallbox_answers)
    if expected.shortage is None or expected.wh >= need.must_wh - SLACK_WH:
        return None
    key = f"short-{session.id}-{need.leave_at}"
    replanning = now < (session.unanswered_since or 0) + FLICKER_SECONDS
    held = replanning or expected.shortage is Shortage.LIMIT
    passing = held and may_recover(session, agent.home, now)
    patience = OVEN_SECONDS if passing else FLICKER_SECONDS
    return Matter(key, "short", need.leave_at, patience, need, expected)


def faults(agent: Agent, now: float, wallbox_answers: bool, trouble: str | None) -> list[Matter]:
    found = _faults(agent, trouble or "") if wallbox_answers else [Fault.SILENT]
    return [Matter(f"fault-{each}", "fault", now + DAY, fault=each) for each in found]


def _faults(agent: Agent, trouble: str) -> Iterator[Fault]:
    """Each kind apart, so that one that lasts for weeks hides no other."""
    known = dict.fromkeys((causes.fault(Pilot.E), causes.fault(Pilot.F)), Fault.WALLBOX)
    known[agent.current.trouble if agent.current else None] = Fault.CAR
    known |= {causes.DEAD_METER: Fault.METER, causes.WITHHELD: Fault.WITHHELD}
    for words, fault in known.items():
        if words and words in trouble:
            trouble = trouble.replace(words, "")
            yield fault
    if "the house's meter is silent" in trouble:
        yield Fault.HOUSE_METER
    elif trouble.strip("; "):
        yield Fault.OTHER


def reminder(agent: Agent, now: float, at: TimeOfDay) -> Matter | None:
    """From `at` on, if the car must have energy within a day. A holiday needs none."""
    home = agent.home
    today = datetime.fromtimestamp(now, home.zone).date()
    if (moment := at.on(today, home.zone)) > now:
        moment = at.on(today - timedelta(days=1), home.zone)
    if now >= moment + REMINDER_SECONDS:
        return None
    need = next_need(home.profile, agent.preferences, home.zone, moment)
    if not (need.must_wh or need.percent) or not now < need.leave_at <= moment + DAY:
        return None
    stale_at = min(need.leave_at, moment + REMINDER_SECONDS)
    # An agent that has just started needs this long to notice a car.
    patience = home.debounce_seconds + 5
    return Matter(f"not_plugged_in-{moment}", "not_plugged_in", stale_at, patience, need)
