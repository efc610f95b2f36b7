"""The live audit's own workings, and proof that it can find a lie."""

import json
import random
from dataclasses import replace

import pytest

from protocol.money import MILLION
from simulation.audit.live.deeds import Deed
from simulation.audit.live.faults import LIVE_FAULTS
from simulation.audit.live.flow_cost import bill_and_cost
from simulation.audit.live.lies import KINDS, draw_lie, truth_of
from simulation.audit.live.night import play_night
from simulation.audit.live.report import live_text
from simulation.audit.live.search import LiveAudit, Try, batches, tries_of
from simulation.audit.live.street import draw_street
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


@pytest.mark.parametrize("fault", LIVE_FAULTS)
def test_a_planted_fault_makes_a_lie_pay(fault):
    assert any(
        broken.gain > broken.tolerance and broken.gain > sound.gain
        for batch in batches(2000, seed=1)
        if any(each.gain > each.tolerance for each in tries_of(replace(batch, fault=fault)))
        for sound, broken in zip(
            list(tries_of(batch)), list(tries_of(replace(batch, fault=fault))), strict=True
        )
    )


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
