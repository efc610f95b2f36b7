from datetime import datetime

import pytest
from msgspec.structs import replace

from charger_agent.logic.plug import Plug
from charger_agent.logic.profile import DriverNeed, Preferences, next_need
from charger_agent.logic.session import Reason
from charger_agent.settings import AgentSettings
from hw.interfaces import Pilot
from protocol.billing import draw_up
from protocol.messages import SlotPrices, SlotShare
from protocol.money import MILLION
from protocol.terms import Terms
from service.local_time import show_time
from service.settings import load_settings
from tests.support.settings import EXAMPLES
from tests.support.world import SLOT_ZERO, World, at, costs_by_hour, habit, unit_price


def test_a_plug_event_counts_once_it_has_lasted_and_dates_from_its_start():
    plug = Plug(5, plugged_in=False)
    seen = {0: "B", 2: "A", 3: "B", 7: "C", 8: "B", 9: "A", 11: "F", 20: "E", 21: "A", 26: "A"}
    changes = {now: plug.observe(now, Pilot(state)) for now, state in seen.items()}
    assert {now: began for now, began in changes.items() if began} == {8: 3, 26: 21}


@pytest.mark.parametrize(
    ("plugged", "leaves", "must_wh"),
    [
        ("2024-01-04T19:00", "Fri 07:00", 9000),
        ("2024-01-05T06:00", "Fri 07:00", 9000),
        ("2024-01-05T07:00", "Sat 10:00", 6000),
        ("2024-01-07T11:00", "Mon 07:00", 9000),
    ],
)
def test_the_profile_gives_the_next_departure(plugged, leaves, must_wh):
    settings = load_settings(EXAMPLES / "agent.yaml", AgentSettings)
    zone = settings.timezone
    need = next_need(
        settings.profile,
        Preferences(),
        zone,
        datetime.fromisoformat(plugged + "+09:00").timestamp(),
    )
    assert (show_time(need.leave_at, zone, "%a %H:%M"), need.must_wh) == (leaves, must_wh)


def test_a_need_becomes_values_that_never_leave_the_must_have_short():
    need = DriverNeed(leave_at=0, must_wh=10_000, must_price=40, extra_wh=6000, extra_price=15)
    terms = Terms(currency="EUR", standard_rate=0)
    assert need.values(terms) == (120, 120, 120, 120, 45, 45)
    assert need.after(11_000).values(terms) == (45, 45)


def test_a_fault_stops_charging_but_keeps_the_session():
    world = World(costs_by_hour([9]), a=habit(7))
    home = world.plug_in("a", 0.5)
    world.run_until(1.5)
    home.wallbox.set_fault("error", True)
    world.run_until(3)
    assert (home.session.reason, home.wallbox.enabled) == (Reason.FAULT, False)
    home.wallbox.set_fault("error", False)
    assert world.unplug("a", 7).billed_wh == pytest.approx(9000, abs=5)
    assert len(home.sessions) == 1


def redrawn(bill, **changes):
    """Its sums are right, so only the agent's own records can show what is wrong."""
    bill = replace(bill, **changes)
    prices = {each.slot: each.prices for each in bill.prices}
    window = bill.first_slot, bill.last_slot
    return draw_up(bill.session, bill.terms, bill.metering, *window, prices, bill.shared)


def dearer(bill):
    raised = [SlotPrices(each.slot, (each.prices[0] + MILLION,)) for each in bill.prices]
    return redrawn(bill, prices=raised)


def wrong_slot(bill):
    line = replace(bill.units[0], slot=SLOT_ZERO + 1, price=unit_price(45), amount=unit_price(45))
    return replace(bill, units=(line, *bill.units[1:]))


def with_legs(bill, *changes):
    (leg,) = bill.metering.legs
    legs = tuple(replace(leg, **each) for each in changes)
    return redrawn(bill, metering=replace(bill.metering, legs=legs))


def less_room(bill):
    return with_legs(bill, {"watts": 2300})


def cut_short(bill):
    return with_legs(bill, {"end": at(4)})


def split(bill):
    return with_legs(bill, {"end": at(3)}, {"start": at(3), "from_wh": 6000})


def room_given_away(bill):
    """To another charger of a household that has only this one."""
    return redrawn(bill, shared=[SlotShare(SLOT_ZERO + hour, (3000,) * 4) for hour in range(2, 7)])


def verdict_on(tamper):
    world = World(costs_by_hour([45, 45, 9, 8, 7, 6, 20]), a=habit(7))
    home = world.plug_in("a", 0.5)
    world.run_until(6.9)
    home.online = False
    home.home.unplug()
    world.run_until(7)
    world.market.receive(world.now, "a", home.session.update)
    bill = next(world.market.sessions()).bill
    assert bill.total == pytest.approx((3.68 * 6 + 3.68 * 7 + 1.64 * 8) * MILLION, abs=MILLION / 20)
    home.agent.receive(tamper(bill))
    (verdict,) = home.agent.take_changes().replies
    return verdict.differences


def test_the_agent_accepts_a_true_bill():
    assert verdict_on(redrawn) == ()


@pytest.mark.parametrize(
    ("tamper", "flagged"),
    [
        (lambda bill: replace(bill, total=bill.total + 10_000), ["the total is"]),
        (dearer, ["the fixed price of slot", "the total is"]),
        (wrong_slot, ["do not take the lowest prices"]),
        (less_room, ["do not take the lowest prices", "the total is"]),
        (split, ["do not take the lowest prices", "the total is"]),
        (cut_short, ["the total is", "cost more than the driver offered"]),
        (room_given_away, ["room to another charger"]),
        (lambda bill: replace(bill, metering=replace(bill.metering, start_wh=5)), ["readings"]),
        (lambda bill: replace(bill, outside=bill.units[:1]), ["outside the auction"]),
        (lambda bill: replace(bill, terms=replace(bill.terms, standard_rate=1)), ["terms"]),
        (lambda bill: replace(bill, session="other"), ["no finished session"]),
    ],
)
def test_the_agent_flags_a_wrong_bill(tamper, flagged):
    differences = " ".join(verdict_on(tamper))
    assert [each for each in flagged if each not in differences] == [], differences


@pytest.mark.parametrize(
    ("mechanism", "flagged"), [("forecast", "the fixed price of slot"), ("paper", "fell")]
)
def test_the_agent_ignores_an_old_plan_and_notes_a_price_that_must_not_fall(mechanism, flagged):
    """Only the paper's ratchet binds an open price."""
    world = World(costs_by_hour([9]), mechanism=mechanism, a=habit(7))
    home = world.plug_in("a", 0.5)
    quote = home.session.plan
    world.run_until(2)
    latest = home.session.plan
    home.agent.receive(quote)
    assert (home.session.plan, home.session.differences) == (latest, ())
    cheaper = (*latest.prices[:-1], SlotPrices(latest.prices[-1].slot, (0,)))
    home.agent.receive(replace(latest, seq=99, prices=cheaper))
    assert flagged in home.session.differences[0]
