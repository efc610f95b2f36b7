"""A quick share of `benchmarks.faults`, and proof that its checks can fail."""

import pytest

from aggregator.desk import Desk
from aggregator.market.intake import Intake
from charger_agent.logic.agent import Agent
from charger_agent.logic.arbiter import Arbiter
from simulation.faults.night import what_breaks


@pytest.mark.parametrize("seed", [*range(54), 419, 542, 779, 985, 1166, 1645])
def test_a_night_of_faults_ends_well(seed):
    assert what_breaks(seed) == []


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
