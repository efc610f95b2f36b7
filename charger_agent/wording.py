"""The agent's state in a driver's words, for the page and the terminal alike."""

from collections.abc import Iterator
from datetime import date, tzinfo

from charger_agent.logic.causes import has_stopped
from charger_agent.logic.home import Home
from charger_agent.logic.outlook import Outlook, Shortage, outlook, without_market
from charger_agent.logic.profile import Need
from charger_agent.logic.session import Reason, Session
from charger_agent.logic.whole_stay import stay_need, wh_since_plug_in
from charger_agent.view import Snapshot
from protocol.money import MILLION, decimals, show, to_decimal
from protocol.terms import Terms
from service.local_time import show_time

DOUBTFUL_TIMES = 5
"""A price limit above this many times the standard rate is questioned."""

REASONS = {
    Reason.NO_CAR: "no car is plugged in",
    Reason.FAULT: "the wallbox reports a fault",
    Reason.LIMITED: "paused by the home's power limit",
    Reason.CHARGE_NOW: "charging now, as you asked",
    Reason.PLAN: "charging as planned",
    Reason.TRIAL: "charging for a moment, to learn how fast the car can go",
    Reason.FALLBACK: "charging the must-have energy in time, as the market has not answered",
    Reason.WELCOME: "giving the car a short welcome charge",
    Reason.LAST_START: "charging the must-have energy in one go, as the car allows no more pauses",
    Reason.SOON: "charging starts within the hour",
    Reason.NO_PLAN: "waiting for the market's answer",
    Reason.LATER: "waiting for its cheapest hours",
    Reason.DONE: "all the energy that was asked for is in",
    Reason.SHORT: "no more energy is planned at your price before you leave",
    Reason.HOLIDAY: "paused for your holiday",
}
_ADVICE = {
    Shortage.PRICE: "Prices are above what you would pay. Raise your limit, or charge now.",
    Shortage.FEEDER: "The street's cable is full, and others have offered more. Leave later, raise "
    "your limit, or charge now.",
    Shortage.SHARE: "While the market is silent, the car has only its share of the street's power, "
    "{kw:.3g} kW on average. Leave later if you can, or tell your operator.",
    Shortage.LIMIT: "Your home's power limit is holding charging back. Switch something off, or "
    "leave later.",
    Shortage.CAR: "The car has not taken what it was offered. Unlock it to wake it, and "
    "switch off its timer.",
    Shortage.FAULT: "A fault of the wallbox has cost charging time. If it lasts, switch the "
    "wallbox off and on, or call your installer.",
    Shortage.BOX: "The wallbox is holding the current back. Switch off its own lock, timer or "
    "limit, or call your installer.",
    Shortage.METER: "The meter is not counting, so the energy is a guess. Call your installer.",
    Shortage.CAP: "The market sells this charger at most {kw:.3g} kW. Charge now to go faster, or "
    "ask your operator to raise that cap.",
    Shortage.SLOW_CAR: "The car takes only {kw:.3g} kW, less than the wallbox offers. Raise the "
    "current in the car if you can, or leave later.",
    Shortage.TIME: "There is too little time, even at {kw:.3g} kW. Leave later if you can.",
}


def reason(session: Session) -> str:
    if session.car.amps and not session.watts and session.trouble:
        return "it should be charging, but is not"
    if has_stopped(session, session.meter.looked_at):
        return "the car has stopped by itself, and may be full"
    if not session.held_by_street or session.car.amps:
        return REASONS[session.reason]
    return "waiting for its turn" + " to charge now" * (session.reason is Reason.CHARGE_NOW)


def street_notice(session: Session, zone: tzinfo, now: float) -> str | None:
    """While the street's limit holds the car back."""
    if not session.held_by_street:
        return None
    cause = "The street is full"
    if without_market(session, now):
        cause = "The street's power is shared out while the market is silent"
    if session.car.amps:
        return f"{cause}, so the car charges more slowly for now."
    if session.turn_at is None:
        return f"{cause}. Your turn comes as soon as there is room."
    if session.turn_at < now + 60:
        return f"{cause}. Your turn comes in a moment."
    pattern = "%H:%M" if session.turn_at < now + 12 * 3600 else "%a %H:%M"
    return f"{cause}. Your turn comes at about {show_time(session.turn_at, zone, pattern)}."


def doubt(price: int, terms: Terms | None) -> str | None:
    """A question, if a limit per kWh looks like a slip, or like a way to say "at any price"."""
    if terms is None or not 0 < DOUBTFUL_TIMES * terms.standard_rate < price:
        return None
    limit, rate = (f"{to_decimal(each):f}" for each in (price, terms.standard_rate))
    return (
        f"Would you really pay {limit} {terms.currency} a kWh? The standard rate is {rate}. "
        "If prices ever rise that far, the car charges and you pay them."
    )


def limit_that_buys(price: int, currency: str) -> int:
    """`price`, rounded up to a figure that a person would type."""
    step: int = MILLION // 10 ** decimals(currency)
    return (price // step + 1) * step


def warning(expected: Outlook, need: Need, currency: str) -> tuple[str, str] | None:
    """What is wrong, and what to do."""
    if expected.shortage is None:
        return None
    short = (need.must_wh - expected.wh) / 1000
    advice = _ADVICE[expected.shortage].format(kw=expected.watts / 1000)
    if expected.shortage is Shortage.PRICE and (expected.enough_price or 0) > need.must_price:
        limit = show(limit_that_buys(expected.enough_price or 0, currency), currency)
        advice = advice.replace("your limit", f"your limit to {limit} {currency} a kWh")
    return (
        f"The car will be {short:.3g} kWh short." if short > 0.1 else "The car may be short.",
        advice,
    )


def status(view: Snapshot) -> Iterator[str]:
    if not view.wallbox_answers:
        yield "The wallbox is not answering, so there is no telling whether a car is charging."
    elif (session := view.agent.current) is None:
        yield "No car is plugged in."
    else:
        yield from _stay(session, view.agent.home, view.agent.terms, view.now)
    if view.trouble:
        yield f"Warning: {view.trouble}."
    if view.market_trouble:
        yield f"Warning: the market is not reachable: {view.market_trouble}."


def _stay(session: Session, home: Home, terms: Terms | None, now: float) -> Iterator[str]:
    need, expected = stay_need(session), outlook(session, home, terms, now)
    currency = terms.currency if terms else ""
    yield f"Now: {reason(session)}. {wh_since_plug_in(session) / 1000:.1f} kWh is in."
    if notice := street_notice(session, home.zone, now):
        yield notice
    if need.holiday:
        yield f"Need: nothing until {show_time(need.leave_at, home.zone, '%a %d %b')}."
        return
    wish = f"{need.must_wh / 1000:g} kWh at up to {to_decimal(need.must_price):f} a kWh"
    if need.extra_wh:
        wish += f", and {need.extra_wh / 1000:g} more at up to {to_decimal(need.extra_price):f}"
    yield f"Need: by {show_time(need.leave_at, home.zone, '%a %H:%M')}, {wish}."
    cost = "" if expected.cost is None else f" for about {show(expected.cost, currency)} {currency}"
    in_all = session.earlier_wh + expected.wh
    yield f"Expected: {in_all / 1000:.3g} kWh{cost}. Prices can still change."
    if session.earlier_wh:
        yield (
            f"Energy counts from plug-in. The first {session.earlier_wh / 1000:.1f} kWh is on "
            "an earlier bill, and not in this cost."
        )
    if question := doubt(need.must_price, terms):
        yield question
    if session.problem:
        yield f"The market did not accept this: {session.problem}."
    if warned := warning(expected, session.need, currency):
        yield " ".join(warned)


def month_name(month: str) -> str:
    """`2024-01` is January 2024."""
    return f"{date.fromisoformat(f'{month}-01'):%B %Y}"
