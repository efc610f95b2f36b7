"""A quick share of `benchmarks.faults`, and proof that its checks can fail."""

import pytest

from aggregator.market.intake import Intake
from aggregator.market.limit import lessor
from aggregator.market.limit.account import Account
from aggregator.runtime.stored_market import Desk
from charger_agent.logic.agent import Agent
from charger_agent.logic.arbiter import Arbiter
from simulation.faults.night import what_breaks


@pytest.mark.parametrize("seed", [*range(54), 68, 130, 148, 419, 542, 779, 985, 1166, 1645])
def test_a_night_of_faults_ends_well(seed):
    assert what_breaks(seed) == []


@pytest.mark.parametrize("seed", [*range(12), 331, 395, 442, 602, 694, 1307])
def test_a_night_of_faults_holds_its_limit(seed):
    assert what_breaks(seed, limited=True) == []


def test_power_given_away_before_it_is_confirmed_free_is_caught(monkeypatch):
    monkeypatch.setattr(Account, "held", lambda account, *_: account.granted_watts)
    monkeypatch.setattr(lessor, "_affordable", lambda watts, *_: watts)
    nights = (what_breaks(seed, limited=True) for seed in range(34, 134))  # 34 shows it.
    assert any("over the limit" in what for night in nights for what in night)


@pytest.mark.parametrize(
    ("owner", "method", "symptom"),
    [
        (Desk, "_stored_sessions", "billed twice"),
        (Intake, "_bill", "has no bill"),
        (Agent, "resume", "were metered"),
        (Arbiter, "_fallback", "stranded"),
    ],
)
def test_a_planted_bug_is_caught(monkeypatch, owner, method, symptom):
    monkeypatch.setattr(owner, method, lambda *_: {})
    assert any(symptom in what for seed in range(300) for what in what_breaks(seed))
