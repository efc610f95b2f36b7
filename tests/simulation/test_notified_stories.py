"""What a home is told in a story."""

import pytest
import yaml

from simulation.story.player import play_story
from simulation.story.reader import read_story
from simulation.story.report import story_line


def notified(tmp_path, story):
    (path := tmp_path / "story.yaml").write_text(yaml.safe_dump(story))
    return story_line(play_story(read_story(path)))["homes"]["a"]["notifications"]


def told(tmp_path, events, up_to=0.8, hours=6, **notify):
    profile = [{"by": "05:00", "must": {"kwh": 6, "up_to": up_to}}]
    story = {
        "prices": [0.45, 0.45, 0.08, 0.08, 0.25],
        "market": {"standard_rate": 0.3},
        "homes": {"a": {"agent": {"profile": profile, "notify": notify}, "car": {"kw": 3.68}}},
        "events": [{"hour": hour, "home": "a", "do": do} for hour, do in events],
        "hours": hours,
    }
    return [(each["event"], round(each["at"] / 3600, 1)) for each in notified(tmp_path, story)]


def test_a_good_night_brings_only_its_bill(tmp_path):
    events = [(0.5, "plug"), (5, "unplug"), (5.6, "agent_off"), (5.7, "agent_on")]
    assert [event for event, _ in told(tmp_path, events, not_plugged_in_at="01:00")] == ["bill"]


def test_a_shortfall_is_told_at_once_and_once(tmp_path):
    events = [(0.5, "plug"), (1, "agent_off"), (1.1, "agent_on")]
    assert told(tmp_path, events, up_to=0.01, hours=4.9) == [("short", 0.5)]


def test_a_short_visit_brings_nothing(tmp_path):
    assert told(tmp_path, [(0.5, "plug"), (0.505, "unplug")], up_to=0.01) == []


def test_the_reminder_comes_at_its_time(tmp_path):
    assert told(tmp_path, [(2, "plug")], hours=4, not_plugged_in_at="01:30") == [
        ("not_plugged_in", 1.5)
    ]


def home(kwh, **car):
    profile = [{"by": "05:00", "must": {"kwh": kwh, "up_to": 0.8}}]
    return {"agent": {"profile": profile, "notify": {}}, "car": {"kw": 3.68, **car}}


@pytest.mark.parametrize(("kwh", "events"), [(3.8, []), (6, ["fault"])])
def test_a_car_that_will_not_resume_wakes_its_driver_only_if_much_is_missing(tmp_path, kwh, events):
    story = {
        "prices": [0.45, 0.08, 0.45, 0.1, 0.45],
        "market": {"standard_rate": 0.3},
        "homes": {"a": home(kwh, room_kwh=3.68)},
        "events": [{"hour": 0.5, "home": "a", "do": "plug"}],
        "hours": 4,
    }
    assert [each["event"] for each in notified(tmp_path, story)] == events


def test_a_driver_is_told_when_a_full_street_leaves_charge_now_too_little_time(tmp_path):
    deeds = (0.1, "plug"), (0.11, "charge_now")
    story = {
        "prices": [0.2],
        "market": {"standard_rate": 0.3, "supply": {"limit_kw": 4}},
        "homes": {"a": home(16), "b": home(16)},
        "events": [{"hour": hour, "home": name, "do": do} for hour, do in deeds for name in "ab"],
        "hours": 5,
    }
    (notice,) = notified(tmp_path, story)
    assert (notice["event"], notice["at"] < 2 * 3600) == ("short", True)
    assert "cable is full" in notice["text"]


def one_night(a, prices=(0.2,), events=(), **market):
    return {
        "prices": list(prices),
        "market": {"standard_rate": 0.3, **market},
        "homes": {"a": a},
        "events": [{"hour": hour, "home": "a", "do": do} for hour, do in ((0, "plug"), *events)],
        "hours": 4.9,
    }


def test_a_last_start_is_no_shortfall(tmp_path):
    a = home(10)
    a["agent"]["car"] = {"most_pauses": 0}
    assert notified(tmp_path, one_night(a, prices=[0.1, 0.3, 0.3, 0.1, 0.1])) == []


def test_a_car_that_filled_up_under_an_offer_raises_no_alarm_at_the_next(tmp_path):
    assert notified(tmp_path, one_night(home(11, room_kwh=6), slot_minutes=15)) == []


def test_a_silent_house_meter_is_told(tmp_path):
    a = home(6) | {"house": {"kw": 0.3}}
    a["agent"]["house"] = {"fuse_amps": 25}
    (notice,) = notified(tmp_path, one_night(a, events=[(1, "house_meter_off")]))
    assert notice["text"].startswith("The house's meter is silent")


@pytest.mark.parametrize(
    ("agent", "cause"),
    [({}, "The car takes only 11 kW"), ({"house": {"fuse_amps": 16}}, "home's power limit")],
)
def test_a_shortfall_is_put_down_to_what_is_slowest(tmp_path, agent, cause):
    a = home(70, kw=11.04, phases=3) | {"house": {"kw": 0.9}}
    a["agent"] |= {"wiring": {"phases": 3, "max_amps": 32}, **agent}
    (notice,) = notified(tmp_path, one_night(a, supply={"limit_kw": 50}))
    assert cause in notice["text"]


@pytest.mark.parametrize(("until", "events"), [(0.75, []), (4.8, ["short"])])
def test_an_oven_is_no_shortfall_unless_it_stays_on(tmp_path, until, events):
    a = home(26, kw=7.36) | {"house": {"kw": 0.3}}
    a["agent"] |= {"wiring": {"max_amps": 32}, "house": {"fuse_amps": 35}}
    story = one_night(a)
    for hour, kw in (0.25, 3.3), (until, 0.3):
        story["events"].append({"hour": hour, "home": "a", "do": "house_load", "kw": kw})
    assert [each["event"] for each in notified(tmp_path, story)] == events
