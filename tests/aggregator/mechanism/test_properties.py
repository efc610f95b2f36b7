"""What the paper proves, on random markets, for every truthful mechanism."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from aggregator.mechanism import MECHANISMS, clearings, run_online
from tests.support.markets import any_scenarios, histories, reports, values

pytestmark = pytest.mark.parametrize("mechanism", MECHANISMS.values(), ids=MECHANISMS)


def price_history(mechanism, scenario, household, rate=1):
    """The household's price for every slot, after each clearing."""
    last = scenario.supply.end_slot - 1
    return [
        each.ratchet.window(household if household in each.ratchet.rates else None, 0, last, rate)
        for each in clearings(mechanism, scenario)
    ]


def best_quantity(values, prices):
    """Eq. 5 and 6 as the paper writes them: the largest k that maximises utility."""
    menu = sorted(prices)
    counts = range(min(len(values), len(menu)) + 1)
    return max(counts, key=lambda k: (sum(values[:k]) - sum(menu[:k]), k))


@given(any_scenarios())
def test_prices_only_rise_and_are_fixed_at_their_slot(mechanism, scenario):
    history = price_history(mechanism, scenario, "a")
    for now in range(1, len(history)):
        assert history[now][:now] == history[now - 1][:now]
        assert all(new >= old for new, old in zip(history[now], history[now - 1], strict=True))


@given(any_scenarios(limited=False))
def test_every_plan_keeps_the_promise_and_the_ceiling(mechanism, scenario):
    by_id = {report.id: report for report in scenario.reports}
    delivered = dict.fromkeys(by_id, 0)
    for clearing in clearings(mechanism, scenario):
        for name, award in clearing.awards.items():
            r = by_id[name]
            whole = clearing.ratchet.window(r.household, r.arrival, r.departure, r.rate)
            fixed = clearing.ratchet.window(r.household, r.arrival, clearing.slot, r.rate)
            assert delivered[name] + sum(award.plan) == best_quantity(r.values, whole)
            delivered[name] += award.plan[0]
            assert delivered[name] <= best_quantity(r.values, fixed)


@given(any_scenarios())
def test_nobody_pays_more_than_their_values(mechanism, scenario):
    for session in run_online(mechanism, scenario).sessions:
        assert session.payment <= session.value
        assert session.units <= len(session.report.values)


@given(any_scenarios(), st.data())
def test_nothing_a_household_does_moves_its_own_prices(mechanism, scenario, data):
    slots = len(scenario.supply.curves)
    others = [report for report in scenario.reports if report.household != "a"]
    # Someone stays to the end, so that both histories clear every slot.
    others.append(replace(scenario.reports[0], id="last", household="z", departure=slots - 1))
    deeds = [data.draw(reports(slots, f"a{n}", "a")) for n in range(data.draw(st.integers(1, 3)))]
    silent = price_history(mechanism, replace(scenario, reports=others), "a")
    history = [*scenario.history, *data.draw(histories("a"))]
    busy = replace(scenario, reports=deeds + others, history=history)
    assert price_history(mechanism, busy, "a") == silent


@given(any_scenarios(limited=False), st.data())
def test_no_lie_pays(mechanism, scenario, data):
    truth, *others = scenario.reports
    truth = replace(truth, household="liar")
    arrival = data.draw(st.integers(truth.arrival, truth.departure))
    lie = replace(
        truth,
        arrival=arrival,
        departure=data.draw(st.integers(arrival, truth.departure)),
        values=data.draw(values),
        rate=data.draw(st.integers(1, truth.rate)),
    )

    def utility(report):
        got = run_online(mechanism, replace(scenario, reports=[report, *others])).sessions[0]
        # Units beyond the true values are worth less than any price here.
        true_values = truth.values + (-100,) * got.units
        return sum(true_values[: got.units]) - got.payment

    assert utility(lie) <= utility(truth)
