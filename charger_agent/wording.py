"""The agent's state in a driver's words, for the page and the terminal alike."""

from collections.abc import Iterator
from datetime import date, tzinfo

from charger_agent.car_wording import charge_notes
from charger_agent.logic.causes import has_stopped
from charger_agent.logic.home import Home
from charger_agent.logic.outlook import ChargeOutlook, Shortage, outlook, without_market
from charger_agent.logic.profile import DriverNeed
from charger_agent.logic.session import Reason, Session
from charger_agent.logic.whole_stay import stay_need, wh_since_plug_in
from charger_agent.view import Snapshot
from protocol.money import MILLION, decimals, show, to_decimal
from protocol.terms import Terms
from service.language import _, mark
from service.local_format import calendar, digits, symbol, when

DOUBTFUL_TIMES = 5
"""A price limit above this many times the standard rate is questioned."""

REASONS = {
    Reason.NO_CAR: mark("no car is plugged in"),
    Reason.FAULT: mark("the wallbox reports a fault"),
    Reason.LIMITED: mark("paused by the home's power limit"),
    Reason.CHARGE_NOW: mark("charging now, as you asked"),
    Reason.PLAN: mark("charging as planned"),
    Reason.TRIAL: mark("charging for a moment, to learn how fast the car can go"),
    Reason.FALLBACK: mark("charging the must-have energy in time, as the market has not answered"),
    Reason.WELCOME: mark("giving the car a short welcome charge"),
    Reason.LAST_START: mark(
        "charging the must-have energy in one go, as the car allows no more pauses"
    ),
    Reason.SOLAR: mark("charging from your own solar power"),
    Reason.SOON: mark("charging starts within the hour"),
    Reason.NO_PLAN: mark("waiting for the market's answer"),
    Reason.LATER: mark("waiting for its cheapest hours"),
    Reason.DONE: mark("all the energy that was asked for is in"),
    Reason.SHORT: mark("no more energy is planned at your price before you leave"),
    Reason.HOLIDAY: mark("paused for your holiday"),
}
_ADVICE = {
    Shortage.PRICE: mark("Prices are above what you would pay. Raise your limit, or charge now."),
    Shortage.FEEDER: mark(
        "The street's cable is full, and higher offers go first. Leave later, raise "
        "your limit, or charge now."
    ),
    Shortage.SHARE: mark(
        "While the market is silent, the car has only its share of the street's power, "
        "{kw} kW on average. Leave later if you can, or tell your operator."
    ),
    Shortage.LIMIT: mark(
        "Your home's power limit is holding charging back. Switch something off, or leave later."
    ),
    Shortage.CAR: mark(
        "The car has not taken what it was offered. Unlock it to wake it, and switch off its timer."
    ),
    Shortage.FAULT: mark(
        "A fault of the wallbox has cost charging time. If it lasts, switch the "
        "wallbox off and on, or call your installer."
    ),
    Shortage.BOX: mark(
        "The wallbox is holding the current back. Switch off its own lock, timer or "
        "limit, or call your installer."
    ),
    Shortage.METER: mark(
        "The meter is not counting, so the energy is a guess. Call your installer."
    ),
    Shortage.CAP: mark(
        "The market sells this charger at most {kw} kW. Charge now to go faster, or "
        "ask your operator to raise that cap."
    ),
    Shortage.SLOW_CAR: mark(
        "The car takes only {kw} kW, less than the wallbox offers. Raise the "
        "current in the car if you can, or leave later."
    ),
    Shortage.TIME: mark("There is too little time, even at {kw} kW. Leave later if you can."),
}


def reason(session: Session) -> str:
    if session.car.amps and not session.watts and session.trouble:
        return _("it should be charging, but is not")
    if has_stopped(session, session.meter.looked_at):
        return _("the car has stopped by itself, and may be full")
    if session.reason is Reason.SOLAR and session.sunshine and session.sunshine.cloudy_since:
        return _("charging slowly until the sun is back, for a few minutes at most")
    if not session.held_by_street or session.car.amps:
        return _(REASONS[session.reason])
    if session.reason is Reason.CHARGE_NOW:
        return _("waiting for its turn to charge now")
    return _("waiting for its turn")


def street_notice(session: Session, zone: tzinfo, now: float) -> str | None:
    """While the street's limit holds the car back."""
    if not session.held_by_street:
        return None
    cause = _("The street is full")
    if without_market(session, now):
        cause = _("The street's power is shared out while the market is silent")
    if session.car.amps:
        return _("{cause}, so the car charges more slowly for now.", cause=cause)
    if session.turn_at is None:
        return _("{cause}. Your turn comes as soon as there is room.", cause=cause)
    if session.turn_at < now + 60:
        return _("{cause}. Your turn comes in a moment.", cause=cause)
    time = when(session.turn_at, zone, "%H:%M" if session.turn_at < now + 12 * 3600 else "%a %H:%M")
    return _("{cause}. Your turn comes at about {time}.", cause=cause, time=time)


def doubt(price: int, terms: Terms | None) -> str | None:
    """A question, if a limit per kWh looks like a slip, or like a way to say "at any price"."""
    if terms is None or not 0 < DOUBTFUL_TIMES * terms.standard_rate < price:
        return None
    return _(
        "Would you really pay {limit} {currency} a kWh? The standard rate is {rate}. "
        "If prices ever rise that far, the car charges and you pay them.",
        limit=_exact(price),
        currency=symbol(terms.currency),
        rate=_exact(terms.standard_rate),
    )


def _exact(price: int) -> str:
    return digits(to_decimal(price), "f")


def limit_that_buys(price: int, currency: str) -> int:
    """`price`, rounded up to a figure that a person would type."""
    step: int = MILLION // 10 ** decimals(currency)
    return (price // step + 1) * step


def warning(expected: ChargeOutlook, need: DriverNeed, currency: str) -> tuple[str, str] | None:
    """What is wrong, and what to do."""
    if expected.shortage is None:
        return None
    short = (need.must_wh - expected.wh) / 1000
    advice = _(_ADVICE[expected.shortage], kw=digits(expected.watts / 1000, ".3g"))
    if expected.shortage is Shortage.PRICE and (expected.enough_price or 0) > need.must_price:
        advice = _(
            "Prices are above what you would pay. Raise your limit to {limit} {currency} a kWh, "
            "or charge now.",
            limit=digits(show(limit_that_buys(expected.enough_price or 0, currency), currency)),
            currency=symbol(currency),
        )
    if short > 0.1:
        return _("The car will be {kwh} kWh short.", kwh=digits(short, ".3g")), advice
    return _("The car may be short."), advice


def status(view: Snapshot) -> Iterator[str]:
    if not view.wallbox_answers:
        yield _("The wallbox is not answering, so there is no telling whether a car is charging.")
    elif (session := view.agent.current) is None:
        yield _("No car is plugged in.")
    else:
        yield from _stay(session, view.agent.home, view.agent.terms, view.now)
    if view.trouble:
        yield _("Warning: {cause}.", cause=view.plain_trouble)
    if view.market_trouble:
        yield _("Warning: the market is not reachable: {cause}.", cause=view.plain_market_trouble)


def _stay(session: Session, home: Home, terms: Terms | None, now: float) -> Iterator[str]:
    need, expected = stay_need(session), outlook(session, home, terms, now)
    currency = terms.currency if terms else ""
    so_far = digits(wh_since_plug_in(session) / 1000, ".1f")
    yield _("Now: {state}. {kwh} kWh is in.", state=reason(session), kwh=so_far)
    if notice := street_notice(session, home.zone, now):
        yield notice
    if need.holiday:
        yield _("Need: nothing until {day}.", day=when(need.leave_at, home.zone, "%a %d %b"))
        return
    yield _("Need: by {time}, {wish}.", time=when(need.leave_at, home.zone), wish=_wish(need))
    yield from charge_notes(need, session.battery, home.car, wh_since_plug_in(session))
    in_all = digits((session.earlier_wh + expected.wh) / 1000, ".3g")
    if expected.cost is None:
        yield _("Expected: {kwh} kWh. Prices can still change.", kwh=in_all)
    else:
        cost = f"{digits(show(expected.cost, currency))} {symbol(currency)}"
        yield _(
            "Expected: {kwh} kWh for about {cost}. Prices can still change.", kwh=in_all, cost=cost
        )
    if session.earlier_wh:
        yield _(
            "Energy counts from plug-in. The first {energy} is on an earlier bill, "
            "and not in this cost.",
            energy=f"{digits(session.earlier_wh / 1000, '.1f')} kWh",
        )
    if question := doubt(need.must_price, terms):
        yield question
    if session.problem:
        yield _("The market did not accept your request. Change it, or ask your operator.")
    if warned := warning(expected, session.need, currency):
        yield " ".join(warned)


def _wish(need: DriverNeed) -> str:
    must, extra = (digits(wh / 1000, "g") for wh in (need.must_wh, need.extra_wh))
    wish = _("{kwh} kWh at up to {price} a kWh", kwh=must, price=_exact(need.must_price))
    if not need.extra_wh:
        return wish
    price = _exact(need.extra_price)
    return _("{wish}, and {kwh} more at up to {price}", wish=wish, kwh=extra, price=price)


def month_name(month: str) -> str:
    """`2024-01` is January 2024."""
    return calendar(date.fromisoformat(f"{month}-01"), "%B %Y")
