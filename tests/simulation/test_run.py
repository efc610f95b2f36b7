import json

import pytest

from protocol.parsing import InputError
from simulation.scenario_file import read_scenario
from tests.support.commands import fairplug
from tests.support.settings import EXAMPLES

GOOD = """{"costs": [[0.1, 8.2, 57.9], [0.1, 0.2, 0.3]],
 "reports": [{"id": "a", "arrival": 0, "departure": 1, "values": [95, 70]}]}"""


def test_a_line_for_each_file_and_a_bad_one_stops_no_other(tmp_path):
    (good := tmp_path / "good.json").write_text(
        GOOD.replace('"arrival": 0', '"colour": 1, "arrival": 0.0')
    )
    files = (good, tmp_path / "absent.json", EXAMPLES / "scenario.json")
    done = fairplug("sim", "run", *files, "--mechanism", "exact", "--json", status=2)
    first, second = map(json.loads, done.stdout.splitlines())
    assert first == {
        "mechanism": "exact",
        "welfare": 164.8,
        "cost": 0.2,
        "profit": 0,
        "sessions": [{"id": "a", "units": 2, "payment": 0.2, "slots": [0, 1], "curtailed": False}],
    }
    assert [each["payment"] for each in second["sessions"]] == [1, 5]
    assert "absent.json: cannot be read" in done.stderr
    assert "ignored unknown keys: colour" in done.stderr


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[95, 70]", "[70, 95]", "reports[0].values[1]: values must not rise"),
        ("[95, 70]", "[NaN]", "reports[0].values[0]: expected a finite number"),
        ("[95, 70]", "[1e30]", "reports[0].values[0]: 1e+30 is too large"),
        ("8.2", "Infinity", "costs[0][1]: expected a finite number"),
        ("[0.1, 0.2, 0.3]", "[]", "costs[1]: expected a list of length >= 1"),
        ('"departure": 1', '"departure": -1', "reports[0].departure: -1 is before the arrival"),
        ('"departure": 1', '"departure": 2', "reports[0].departure: slot 2 has no costs"),
        ('"arrival": 0', '"arrival": -1', "reports[0].arrival: is before slot 0"),
        ('"arrival": 0', '"arrival": 0.5', "reports[0].arrival: expected a whole number"),
        ('"arrival": 0', '"arrival": 0, "rate": 0', "reports[0].rate"),
        ("}]", '}, {"id": "a", "arrival": 0, "departure": 0, "values": []}]', "reports[1].id"),
        ('"costs"', '"cost"', "missing key `costs`"),
        ("}]}", "", "not valid JSON at line 2"),
    ],
)
def test_a_wrong_scenario_names_its_field(tmp_path, old, new, message):
    (path := tmp_path / "wrong.json").write_text(GOOD.replace(old, new))
    with pytest.raises(InputError) as caught:
        read_scenario(path, print)
    assert f"wrong.json: {message}" in str(caught.value)
