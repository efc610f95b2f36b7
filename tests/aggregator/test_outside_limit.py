"""Reading a limit from outside, and watching the meters against a limit."""

from zoneinfo import ZoneInfo

import pytest
from typer.testing import CliRunner

from aggregator.cli import app
from aggregator.market.limit.lessor import StreetPower
from aggregator.runtime.outside_limit import read_limit
from aggregator.runtime.status import Breach, LimitWatch
from protocol.parsing import InputError
from tests.support.settings import aggregator_file
from tests.support.world import at

BERLIN = ZoneInfo("Europe/Berlin")


@pytest.mark.parametrize(
    "end",
    [
        {"minutes": 120},
        {"until": "03:00"},
        {"until": "2024-01-01T03:00"},
        {"until": "2024-01-01T02:00Z"},
    ],
)
def test_each_way_to_give_the_end(end):
    assert read_limit({"kw": "4.2"} | end, at(0), BERLIN) == (4200, at(2))


@pytest.mark.parametrize(
    ("given", "error"),
    [
        ({"minutes": 5}, "kw: give"),
        ({"kw": -1, "minutes": 5}, "kw: expected"),
        ({"kw": True, "minutes": 5}, "kw: expected"),
        ({"kw": 4, "minutes": "1e999"}, "minutes: expected"),
        ({"kw": 4, "minutes": 5, "until": "03:00"}, "either"),
        ({"kw": 4, "until": "2024-01-02"}, "until: expected"),
        ({"kw": 4, "until": "2023-12-31T10:00Z"}, "still to come"),
        ({"watts": 4000, "minutes": 5}, "not known"),
    ],
)
def test_bad_input_is_named(given, error):
    with pytest.raises(InputError, match=error):
        read_limit(given, at(0), BERLIN)


def test_the_command_sets_shows_and_lifts(tmp_path):
    file = aggregator_file(tmp_path)

    def limit(*flags):
        return CliRunner().invoke(app, ["limit", "-s", str(file), *flags]).output

    assert "at most 0 kW until" in limit("--kw", "0", "--minutes", "30")
    assert limit("--kw", "7.5", "--minutes", "30") == limit()
    assert "7.5 kW" in limit()
    assert limit("--lift") == limit() == "street has no limit from outside.\n"


def test_only_more_than_ten_seconds_over_the_limit_is_a_breach():
    watch = LimitWatch()
    for now, watts in ((0, 12_000), (10, 11_000), (20, 12_000), (25, 15_000), (28, 13_000)):
        watch.note(StreetPower(now, 11_000, watts, 0, 0, 0), now)
    assert (watch.breaches(30), watch.breaches(31)) == (0, 1)
    watch.note(None, 40)
    assert (watch.ongoing(99), watch.breaches(99)) == (None, 1)
    assert watch.latest(99) == Breach(20, 40, 15_000, 11_000)
