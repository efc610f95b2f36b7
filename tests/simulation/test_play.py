"""`fairplug-sim play`: reading a story, and what is printed."""

import json

import pytest

from protocol.parsing import InputError
from simulation.story.player import play_story
from simulation.story.reader import read_story
from simulation.story.report import story_line
from tests.support.commands import fairplug

STORY = """\
prices: [0.2]
market: {standard_rate: 0.3}
homes:
  a:
    agent:
      profile: [{by: 07:00, must: {kwh: 3, up_to: 0.01}}]
    car: {kw: 3.68, phases: 1}
events:
- {hour: 3, home: a, do: unplug}
- {hour: 0.5, home: a, do: plug}
- {hour: 1, home: a, do: charge_now, kwh: 3.68}
hours: 4
expect:
  a: {kwh: [3.6, 3.7]}
  all: {billed: [1.09, 1.11]}
"""
EVENT = "hours: 4"


def written(tmp_path, *changes):
    text = STORY
    for old, new in changes:
        assert old in text
        text = text.replace(old, new)
    (path := tmp_path / "story.yaml").write_text(text)
    return path


def adding(*events):
    return EVENT, "".join(f"- {{{each}}}\n" for each in events) + EVENT


def played(tmp_path, *changes):
    return story_line(play_story(read_story(written(tmp_path, *changes))))["homes"]["a"]


def test_json_has_the_meters_power_and_the_bills_whatever_is_expected(tmp_path):
    path = written(tmp_path, ("[3.6, 3.7]", "[0, 1]"))
    home = json.loads(fairplug("sim", "play", path, "--json").stdout)["homes"]["a"]
    assert home.pop("power") == [[0, 0], [3600, 3680], [pytest.approx(7200, abs=2), 0]]
    assert home == {"billed_kwh": pytest.approx(3.68, abs=0.003), "billed": 1.1, "disputed": 0}


@pytest.mark.parametrize(("bounds", "status"), [("[3.6, 3.7]", 0), ("[0, 1]", 1)])
def test_the_drawing_says_which_expectations_hold(tmp_path, bounds, status):
    said = fairplug("sim", "play", written(tmp_path, ("[3.6, 3.7]", bounds)), status=status).stdout
    assert "3.7 kW │" + " " * 12 + "█" * 12 in said
    assert "1.10 EUR" in said
    assert (said.count("FAILS"), f"{2 - status} of 2 expectations hold" in said) == (status, True)


def test_events_of_one_hour_keep_their_order(tmp_path):
    down, up = (f"hour: 2.5, home: a, do: link_{each}" for each in ("down", "up"))
    assert played(tmp_path, adding(down, up))["billed"] > 0
    assert played(tmp_path, adding(up, down))["billed"] == 0


@pytest.mark.parametrize(("back_at", "kwh"), [(3.2, 2), (4.5, 4)])
def test_a_car_has_room_again_only_after_a_drive(tmp_path, back_at, kwh):
    again = adding(*(f"hour: {back_at}, home: a, do: {do}" for do in ("plug", "charge_now")))
    path = written(tmp_path, again, (EVENT, "hours: 6"), ("phases: 1", "room_kwh: 2"))
    assert play_story(read_story(path))["a"].kwh == pytest.approx(kwh)


def test_settings_reach_the_market_the_agent_and_the_enrolment(tmp_path):
    path = written(
        tmp_path,
        ("0.3}", "0.3, timezone: Asia/Tokyo, supply: {grid_fee: 0.1}}\nprice_minutes: 30"),
        ("[0.2]", "[0.2, 0.4]"),
        ("    car: {kw: 3.68, phases: 1}", "    car: {kw: 11.04, phases: 3}\n    enroll: {kw: 5}"),
        adding("hour: 2, do: aggregator_on, market: {supply: {tax_percent: 50}}"),
    )
    story, slot = read_story(path), 1_704_067_200 // 3600
    costs = [each.costs(slot).costs for each in (story.market, story.steps[-1].market)]
    assert costs == [(1_200_000,), (1_800_000,)]
    assert (story.homes["a"].home.zone.key, story.homes["a"].enrolment.watts) == (
        "Asia/Tokyo",
        5000,
    )
    assert story.cars["a"].draw_w(32) == pytest.approx(3680)


@pytest.mark.parametrize(
    ("change", "error"),
    [
        (adding("hour: 1, home: b, do: plug"), ":12: events[3].home: unknown home 'b'"),
        (adding("hour: 1, home: a, do: fly"), ":12: events[3].do: choose from"),
        (adding("hour: 1, do: link_up"), ":12: events[3]: missing key `home`"),
        (adding("hour: 1, home: a, do: aggregator_off"), "aggregator_off takes no `home`"),
        (adding("hour: 5, home: a, do: plug"), ":12: events[3].hour: 5 is after the end"),
        (adding("hour: 2, home: a, do: plug"), "events[3].do: a car is plugged in already"),
        (adding("hour: 0, home: a, do: need, kwh: 1"), ":12: events[3].do: no car is plugged in"),
        (adding("hour: 1, home: a, do: need"), "need takes at least one of"),
        (adding("hour: 1, home: a, do: need, kwh: 151"), ":12: events[3].kwh: expected"),
        (adding("hour: 0.9, home: a, do: agent_off"), ":11: events[2].do: the agent is off"),
        (adding("hour: 1, do: aggregator_on, market: {slot_minutes: 15}"), "cannot change"),
        (adding("hour: 1, do: aggregator_on, market: {alpha: 0}"), ":12: events[3].market.alpha"),
        (("standard_rate", "standard_rat"), ":2: market: unknown key `standard_rat` (did you"),
        (("07:00", "7am"), ":6: homes.a.agent.profile[0].by: expected a 24-hour time"),
        (("    car:", "      meter: {}\n    car:"), ":7: homes.a.agent.meter: a story does not"),
        (("    car:", "    enroll: {kw: 3, rate: 1}\n    car:"), ":7: homes.a.enroll: kw and rate"),
        (("kw: 3.68,", "kw: nan,"), ":7: homes.a.car.kw: expected"),
        (("  a:\n", "  a/b:\n"), ":4: homes.a/b: expected up to 64 letters"),
        (("  a:\n", "  all:\n"), ":4: homes.all: `all` stands for every home"),
        (("  a: {kwh", "  b: {kwh"), ":14: expect.b: unknown home 'b'"),
        (("[3.6, 3.7]", "[2, 1]"), ":14: expect.a: `kwh` is [lowest, highest]"),
        ((EVENT, "hours: 1e9"), ":12: hours: expected a number <= 1488"),
    ],
)
def test_a_bad_story_names_the_line_and_the_field(tmp_path, change, error):
    with pytest.raises(InputError) as caught:
        read_story(written(tmp_path, change))
    assert error in str(caught.value)
    assert str(caught.value).startswith(f"{tmp_path / 'story.yaml'}:")


def test_a_request_that_the_command_would_refuse_names_its_event(tmp_path):
    extra = ("up_to: 0.01}", "up_to: 0.01}, extra: {kwh: 1, up_to: 0.01}")
    with pytest.raises(InputError, match=r":12: events\[3\]: the price for extra energy"):
        played(tmp_path, extra, adding("hour: 2, home: a, do: need, up_to: 0"))
