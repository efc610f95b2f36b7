"""The live audit's own workings, and proof that it can find a lie."""

import json
import random
from dataclasses import replace

import msgspec
import pytest

from aggregator.costs.supply import SolarSpell, SupplySettings
from protocol.money import MILLION, Amount
from service.local_time import TimeOfDay
from simulation.audit.live.deeds import Deed
from simulation.audit.live.faults import LIVE_FAULTS
from simulation.audit.live.flow_cost import bill_and_cost
from simulation.audit.live.lies import KINDS, draw_lie, truth_of
from simulation.audit.live.night import play_night
from simulation.audit.live.report import live_text
from simulation.audit.live.search import LiveAudit, Try, batches, try_batch
from simulation.audit.live.street import draw_street
from simulation.world.cars import CAR_KINDS
from tests.support.commands import fairplug
from tests.support.world import habit


def flat_street():
    street = draw_street(random.Random(1), plain=True)
    subject = replace(street.subject, plugs_at=0, room_kwh=50, habit=habit(5, (4, 0.8), (2, 0.1)))
    return replace(street, prices=(MILLION // 5,), subject=subject, neighbours=())


def test_utility_is_the_true_value_of_the_energy_less_the_bills():
    street = flat_street()
    truth = truth_of(street.subject)
    greedy = replace(truth, habit=habit(5, (9, 0.8)))
    outcome = play_night(street, street.market(), greedy)
    assert (outcome.wh, outcome.bills) == (pytest.approx(9000, abs=50), 1)
    assert outcome.utility / MILLION == pytest.approx(4 * 0.8 + 2 * 0.1 - 9 * 0.2, abs=0.02)
    assert outcome.margin / MILLION == pytest.approx(0, abs=0.01)


def test_the_dividend_counts_and_only_a_neighbour_moves_it():
    street = flat_street()
    supply = SupplySettings(extra_car_cost=Amount(MILLION // 25))
    neighbour = replace(street.subject, kind=CAR_KINDS[0], habit=habit(5, (3, 0.8)))
    settings = msgspec.structs.replace(street.settings, supply=supply)
    prices = tuple(cents * MILLION // 100 for cents in (60, 10, 60))
    street = replace(street, settings=settings, prices=prices, neighbours=(neighbour,))
    truth = truth_of(street.subject)
    for conduct in truth, replace(truth, habit=habit(5, (15, 0.8))):
        outcome = play_night(street, street.market(), conduct)
        assert outcome.dividend == 45_000  # 75% of 3 kWh at 0.04, between two households.
        assert outcome.utility == outcome.value - outcome.billed + 45_000


def test_a_lie_is_told_in_plain_words():
    street = flat_street()
    truth = truth_of(street.subject)
    deeds = (*truth.deeds, Deed(3600, "limit_car"), Deed(5430, "need", kwh=7))
    lie, outcome = (
        replace(truth, kinds=("x",), deeds=deeds),
        play_night(street, street.market(), truth),
    )
    found = Try(street, lie, outcome, replace(outcome, billed=outcome.billed - MILLION))
    said = "\n".join(live_text(LiveAudit(1, best=found)))
    assert "The best gains 1.00 by x." in said
    assert "00:00 plugs in; 01:00 makes the car refuse; 01:30:30 asks for 7 kWh" in said
    assert found.tolerance / MILLION == pytest.approx(2 * 0.005 + 0.05 * 0.8)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_lie_changes_some_night(kind):
    def changes(seed):
        street = draw_street(chance := random.Random(seed))
        conducts = truth_of(street.subject), draw_lie(chance, street.subject, [kind])
        worlds = []
        for each in conducts:
            play_night(street, street.market(), each, worlds.append)
        return worlds[0].homes["subject"].power != worlds[1].homes["subject"].power

    assert any(map(changes, range(30)))


def test_charge_now_is_costed_at_no_less_than_the_standard_rate():
    def surcharge(seed, kind):
        found = bill_and_cost(seed, [kind])
        return found.cost / max(1, found.wh) * 1000 >= found.street.settings.standard_rate

    kinds = ("charge now", "a late plug-in")
    hurried, calm = (sum(surcharge(seed, kind) for seed in range(25)) for kind in kinds)
    assert hurried > calm


def dear_after_cheap():
    """An 11 kW car needs 20 kWh by 05:00. The first two hours are cheap, and so is the last."""
    street = flat_street()
    subject = replace(street.subject, kind=CAR_KINDS[-1], habit=habit(5, (20, 0.8)))
    prices = tuple(cents * MILLION // 100 for cents in (4, 5, 40, 45, 50))
    return replace(street, prices=prices, subject=subject)


HOLES = {
    "asking late": ("legs", habit(5, (0, 0.8)), [Deed(7200, "need", kwh=20)]),
    "a low limit": ("legs", habit(5, (20, 0.01)), [Deed(7200, "need", up_to=800_000)]),
    "refusing": ("refusal", None, [Deed(60, "limit_car"), Deed(7200, "limit_car", kw=11.04)]),
}


@pytest.mark.parametrize("hole", HOLES)
def test_cheap_hours_that_were_passed_over_lend_their_price_only_under_a_planted_rule(hole):
    fault, said, deeds = HOLES[hole]
    street = dear_after_cheap()
    truth = truth_of(street.subject)
    lie = replace(truth, habit=said or truth.habit, deeds=(*truth.deeds, *deeds))

    def tried():
        outcomes = (play_night(street, street.market(), each) for each in (truth, lie))
        return Try(street, lie, *outcomes)

    sound = tried()
    assert not sound.underpaid
    assert sound.lying.billed / MILLION == pytest.approx(11.04 * 0.40 + 8.96 * 0.45, abs=0.15)
    with LIVE_FAULTS[fault]():
        assert tried().underpaid


@pytest.mark.parametrize("wakes_at", [1800, 5400])
def test_a_slow_car_that_sleeps_through_its_trial_pays_for_the_hours_that_it_used(wakes_at):
    street = flat_street()
    subject = replace(street.subject, kind=CAR_KINDS[1], habit=habit(5, (6, 0.8)))
    assert (subject.kind.kw, subject.kind.wiring.phases) == (2.3, 3)
    prices = tuple(cents * MILLION // 100 for cents in (10, 50, 5, 55, 45))
    street, truth = replace(street, prices=prices, subject=subject), truth_of(subject)
    deeds = Deed(-10, "limit_car"), *truth.deeds, Deed(wakes_at, "limit_car", kw=2.3)
    outcome = play_night(street, street.market(), replace(truth, deeds=deeds))
    assert outcome.wh == pytest.approx(6000, abs=50)
    assert outcome.billed / MILLION == pytest.approx(outcome.cost / MILLION, abs=0.03)


def test_sleeping_through_the_trial_buys_no_room_beyond_the_cars_power():
    street = flat_street()
    sun = SolarSpell(start=TimeOfDay(0), end=TimeOfDay(120), kw=6)
    supply = SupplySettings(extra_car_cost=Amount(MILLION // 100), spare_solar=(sun,))
    slow = replace(street.subject, kind=CAR_KINDS[1])
    neighbours = (
        replace(slow, plugs_at=900, habit=habit(5, (8.1, 0.29))),
        replace(slow, plugs_at=180, habit=habit(2.8, (5, 0.73), (6, 0.09))),
    )
    subject = replace(street.subject, kind=CAR_KINDS[3], plugs_at=2280, habit=habit(5, (3.2, 0.4)))
    assert (subject.kind.kw, subject.kind.wiring.phases) == (3.68, 3)
    settings = msgspec.structs.replace(street.settings, supply=supply)
    prices = tuple(cents * MILLION // 100 for cents in (32, 13, 19, 6, 13))
    street = replace(
        street, settings=settings, prices=prices, subject=subject, neighbours=neighbours
    )
    truth = truth_of(subject)
    deeds = Deed(-10, "limit_car"), *truth.deeds, Deed(2680, "limit_car", kw=3.68)
    awake, asleep = (
        play_night(street, street.market(), each) for each in (truth, replace(truth, deeds=deeds))
    )
    assert asleep.wh == pytest.approx(3200, abs=50)
    assert asleep.billed >= awake.billed > 0


@pytest.mark.parametrize("room_kwh", [6.57, 6.6, 50])
def test_a_car_that_is_full_within_a_late_stop_of_its_need_keeps_its_later_room(room_kwh):
    street = flat_street()
    sun = SolarSpell(start=TimeOfDay(60), end=TimeOfDay(240), kw=6)
    settings = msgspec.structs.replace(street.settings, supply=SupplySettings(spare_solar=(sun,)))
    kind = next(each for each in CAR_KINDS if each.kw == 7.36)
    subject = replace(street.subject, kind=kind, room_kwh=room_kwh, habit=habit(4, (6.6, 1)))
    neighbour = replace(street.subject, kind=CAR_KINDS[0], plugs_at=3240, habit=habit(3, (3.2, 1)))
    prices = tuple(cents * MILLION // 100 for cents in (57, 42, 59, 8))
    street = replace(
        street, settings=settings, prices=prices, subject=subject, neighbours=(neighbour,)
    )
    outcome = play_night(street, street.market(), truth_of(subject))
    assert outcome.wh == pytest.approx(6600, abs=50)
    assert outcome.billed / MILLION == pytest.approx(0, abs=0.03)


@pytest.mark.parametrize("fault", LIVE_FAULTS)
def test_the_search_finds_a_planted_fault(fault):
    first = {"outside": 5, "dividend": 1}.get(fault, 0)  # No earlier street shows it.
    found = map(try_batch, batches(600, seed=1, fault=fault)[first:])
    assert any(each.profitable or each.underpaid for each in found)


@pytest.mark.parametrize("batch", batches(60, seed=7), ids=lambda each: each.number)
def test_no_lie_pays(batch):
    found = try_batch(batch)
    assert (found.tries, found.profitable, found.underpaid) == (20, {}, {})


@pytest.mark.parametrize("seed", range(40))
def test_with_no_congestion_the_bill_is_what_the_energy_cost_as_it_flowed(seed):
    found = bill_and_cost(seed)
    prices, watts = found.street.prices, 1000 * found.street.subject.kind.kw
    dearest = max(*prices, found.street.settings.standard_rate)
    # A trial offer, the margin or a refusal: 2 minutes each. Nobody saw when unwatched energy came.
    slack_wh = 3 * watts * 120 / 3600 + found.unwatched_wh
    slack = slack_wh / 1000 * (dearest - min(prices)) + found.bills * MILLION / 200
    assert found.billed == pytest.approx(found.cost, abs=slack)


def test_the_command_gives_the_same_result_for_the_same_seed():
    flags = ("audit", "--live", "--tries", 25, "--seed", 3, "--json")
    first, second = (json.loads(fairplug("sim", *flags).stdout) for _ in range(2))
    assert first == second
    assert (first["mechanism"], first["tries"]) == ("forecast", 25)


@pytest.mark.parametrize(
    ("flags", "error"),
    [
        (("--mechanism", "fcfs"), "a live market runs one of"),
        (("--break", "nothing"), "with --live, choose from"),
        (("--limit", 3), "draws its own streets"),
    ],
)
def test_flags_that_do_not_fit_are_refused(flags, error):
    assert error in fairplug("sim", "audit", "--live", *flags, status=2).stderr
