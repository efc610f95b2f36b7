"""The house's fuse and a limit from outside, as the meters show them."""

import pytest
import yaml

from protocol.parsing import InputError
from simulation.story.player import play_story
from simulation.story.reader import read_story
from simulation.world import HOUR, MONDAY
from simulation.world.trace import summed
from tests.support.commands import DATA

OVEN = DATA / "stories/house/an_oven_and_a_kettle.yaml"


def play(tmp_path, events, agent=(), market=(), **home):
    story = yaml.safe_load(OVEN.read_text())
    story["homes"]["a"]["agent"] |= dict(agent)
    story["homes"]["a"] |= home
    story["market"] |= dict(market)
    hurry = {"hour": 0, "home": "a", "do": "charge_now", "kwh": 100}
    story["events"] = [story["events"][0], hurry, *events]
    (path := tmp_path / "story.yaml").write_text(yaml.safe_dump(story))
    return play_story(read_story(path))["a"]


def watts(home, start, end):
    return {round(w) for *_, w in home.power.spells(MONDAY + start * HOUR, MONDAY + end * HOUR)}


def test_car_plus_house_is_never_over_the_fuse():
    home = play_story(read_story(OVEN))["a"]
    assert list(summed([home.power, home.house_power]).above(25 * 230)) == []
    assert home.kwh == pytest.approx(14, abs=0.1)


def test_a_thermostat_pauses_the_car_once(tmp_path):
    events = [
        {"hour": 1 + n / 30, "home": "a", "do": "house_load", "kw": 3.4 if n % 2 else 5.4}
        for n in range(20)
    ]
    home = play(tmp_path, events)
    assert list(summed([home.power, home.house_power]).above(25 * 230)) == []
    assert (home.power.starts, watts(home, 1.8, 2)) == (2, {2300})


@pytest.mark.parametrize("phases", [1, 3])
@pytest.mark.parametrize(("kw", "amps"), [([3.45, 2.3, 2.3], 10), ([2, 2, 2], 16), (3.45, 10)])
def test_the_fullest_phase_sets_the_current(tmp_path, phases, kw, amps):
    events = [{"hour": 1, "home": "a", "do": "house_load", "kw": kw}]
    car = {"kw": 3.68 * phases, "phases": phases}
    home = play(tmp_path, events, {"wiring": {"phases": 3}}, car=car)
    assert watts(home, 1, 2) == {amps * 230 * phases}


def test_a_silent_meter_means_the_safe_current(tmp_path):
    events = [
        {"hour": h, "home": "a", "do": f"house_meter_{x}"} for h, x in ((1, "off"), (2, "on"))
    ]
    home = play(tmp_path, events)
    assert (watts(home, 1.01, 2), watts(home, 2.01, 3)) == ({1380}, {3680})


def test_a_limit_from_outside_holds_until_its_time(tmp_path):
    events = [{"hour": 1, "do": "limit", "kw": 2.3, "until_hour": 2}]
    home = play(tmp_path, events, market={"supply": {"limit_kw": 11}})
    assert (watts(home, 1.1, 2), watts(home, 2.2, 3)) == ({2300}, {3680})


@pytest.mark.parametrize(
    "keys", [{"kw": 2}, {"kw": [2], "until_hour": 2}, {"kw": 2, "until_hour": 1}]
)
def test_a_limit_that_makes_no_sense_is_refused(tmp_path, keys):
    with pytest.raises(InputError, match="events"):
        play(tmp_path, [{"hour": 1, "do": "limit", **keys}])
