import csv

import pytest

from simulation.study.experiment import Point, mean_and_interval, profit_lead
from simulation.study.trial import day_of_costs
from tests.support.commands import fairplug


def test_a_small_study_writes_both_figures(tmp_path):
    sizes = ("--cars", 3, "--cars", 5, "--profit-cars", 4)
    assert "forecast" in fairplug("sim", "study", "--trials", 2, *sizes, "--out", tmp_path).stdout
    first, second = (
        list(csv.DictReader((tmp_path / f"figure{n}.csv").read_text().splitlines())) for n in "12"
    )
    assert len(first) == 7 * 2
    assert all(0 < float(row["efficiency"]) <= 100 for row in first)
    assert {row["alpha"] for row in second} >= {"1.0", "2.5"}
    assert all((tmp_path / f"figure{n}.png").read_bytes().startswith(b"\x89PNG") for n in "12")


def test_the_interval_is_students():
    assert mean_and_interval([1, 2, 3, 4, 5]) == pytest.approx((3, 1.963), abs=0.001)


def test_profit_is_compared_at_equal_efficiency():
    curves = {"fcfs": [(95, 0), (80, 100), (60, 70)], "paper": [(90, 100), (70, 200)]}
    points = [
        Point(name, 200, 1, 2, e, 0, p, 0) for name, curve in curves.items() for e, p in curve
    ]
    assert [profit_lead(points, "paper", rival) for rival in points[:3]] == [None, 0.5, None]


def test_the_costs_are_close_to_the_papers_table():
    table = {
        12: [0.1, 8.2, 57.9],
        13: [0.1, 0.2, 0.3],
        14: [42.7, 60.1, 60.9],
        15: [66.1, 66.2, 66.3],
    }
    for hour, costs in table.items():
        assert (day_of_costs()[hour].first(3) / 1e6).tolist() == pytest.approx(costs, rel=0.15)
