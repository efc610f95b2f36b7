"""Answers from a slow, independent implementation of the definitions."""

import json

import pytest

from aggregator.mechanism import NAMES, run
from protocol.money import MILLION
from simulation.scenario_file import to_scenario
from tests.support.commands import DATA

CASES = [json.loads(line) for line in (DATA / "judged.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("case", [case for case in CASES if case["mechanism"] in NAMES])
def test_units_and_payments(case):
    outcome = run(to_scenario(case["scenario"]), case["mechanism"])
    assert case["expect"] == {
        each.report.id: {"units": each.units, "payment": each.payment / MILLION}
        for each in outcome.sessions
    }


def test_optimal_welfare():
    found = [run(to_scenario(case["scenario"]), "optimal").welfare for case in CASES]
    assert found == [case["optimal_welfare"] * MILLION for case in CASES]
