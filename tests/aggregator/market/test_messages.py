"""The market against a charger that repeats itself, errs or lies."""

import pytest
from msgspec.structs import replace

from protocol.messages import Ack, AgentReport, Metering, Reading, Receipt, Refusal, Update, Verdict
from tests.support.world import SLOT_ZERO, at, costs_by_hour, new_market, unit_price


def update(session="s", seq=0, plugged=0.5, leave=7, left=None, readings=(), **report):
    return Update(
        session=session,
        seq=seq,
        metering=Metering(
            plugged_at=at(plugged), start_wh=0, readings=readings, left_at=left and at(left)
        ),
        report=AgentReport(
            **{"revision": 0, "leave_at": at(leave), "values": (unit_price(40),)} | report
        ),
    )


@pytest.fixture
def market():
    return new_market(costs_by_hour([20, 20, 20, 10, 20], step=5), ["a", "b"])


def send(market, hour, message, charger="a"):
    market.receive(at(hour), charger, message)
    return market.take_changes()


def test_a_repeated_or_older_update_changes_nothing_but_is_receipted(market):
    send(market, 0.5, update(seq=3))
    for seq in (3, 2):
        changes = send(market, 0.6, update(seq=seq, revision=5, values=()))
        assert changes.sessions == {}
        assert changes.replies == [("a", Receipt(session="s", seq=seq))]


def test_a_session_is_billed_once(market):
    send(market, 0.5, update())
    assert len(send(market, 7, update(seq=1, left=7)).billed) == 1
    assert send(market, 8, update(seq=2, left=8, readings=(Reading(at(8), 900),))).billed == []
    assert market.find("a", "s").bill.billed_wh == 0


def test_a_plan_and_a_bill_are_repeated_until_answered(market):
    send(market, 0.5, update())
    session = market.find("a", "s")
    send(market, 1.5, Ack(session="s", seq=0))
    assert session.unanswered.seq == 1
    send(market, 1.5, Ack(session="s", seq=1))
    assert session.unanswered is None
    send(market, 7, update(seq=1, left=7))
    assert session.unanswered is session.bill
    send(market, 7, Verdict(session="s"), charger="b")
    assert session.unanswered is session.bill
    send(market, 7, Verdict(session="s"))
    assert session.unanswered is None


def test_a_departure_in_the_past_is_named_and_the_earlier_report_stands(market):
    send(market, 0.5, update())
    ((_, receipt),) = send(market, 2.5, update(seq=1, revision=1, leave=2)).replies
    assert receipt.problem == "report.leave_at: 2024-01-01 02:00 UTC is in the past"
    assert market.find("a", "s").bid.last_slot == SLOT_ZERO + 6


def test_a_stay_cannot_be_claimed_ahead_of_time(market):
    ((_, reply),) = send(market, 0.5, update(left=7)).replies
    assert isinstance(reply, Refusal)
    assert "metering" in reply.reason
    assert market.find("a", "s") is None


def test_a_reading_that_lags_at_the_gate_does_not_cost_the_last_unit(market):
    report = {"leave": 3, "values": (unit_price(40),) * 2}
    send(market, 0.5, update(**report))
    send(market, 1.97, update(seq=1, readings=(Reading(at(1.97), 2800),), **report))
    market.advance(at(2))
    assert market.find("a", "s").targets == {SLOT_ZERO + 1: 3000, SLOT_ZERO + 2: 6000}


def test_a_claimed_rate_buys_no_extra_prices(market):
    send(market, 0.5, update(rate=3))
    assert {len(each.prices) for each in market.find("a", "s").plan.prices} == {1}


def test_energy_that_no_plan_allowed_is_not_billed_as_planned(market):
    send(market, 0.5, update())
    send(market, 7, update(seq=1, left=7, readings=(Reading(at(2), 3000),)))
    bill = market.find("a", "s").bill
    assert bill.units == ()
    assert [(line.wh, line.price) for line in bill.outside] == [(3000, unit_price(30))]


@pytest.mark.parametrize("order", [1, -1])
def test_only_a_chargers_newest_session_is_commanded(market, order):
    for message in [update("old", plugged=0.2), update("new", plugged=0.4)][::order]:
        send(market, 0.5, message)
    market.advance(at(3))
    assert market.take_changes().cleared[-1].units == 1
    assert market.find("a", "old").unanswered is None


def test_a_car_that_has_left_stops_bidding_for_later_slots(market):
    send(market, 0.2, update(values=(unit_price(40),) * 6))
    send(market, 0.4, replace(update(seq=1, plugged=0.2, left=0.4), report=None))
    market.advance(at(3))
    assert market.ratchet.window("b", SLOT_ZERO + 3, SLOT_ZERO + 3, 1) == [unit_price(10)]


def test_a_settled_session_is_let_go_a_day_after_its_last_slot(market):
    send(market, 0.5, update())
    send(market, 7, update(seq=1, left=7))
    send(market, 7, Verdict(session="s"))
    market.advance(at(29))
    assert market.find("a", "s") is not None
    market.advance(at(30))
    assert market.find("a", "s") is None
