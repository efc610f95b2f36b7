"""A need in percent, and two cars: what is in the car when it leaves, in how many legs."""

from dataclasses import replace

import pytest
import yaml

from charger_agent.charge_topic import parse_charge
from hw.ocpp.samples import read_samples
from protocol.parsing import InputError
from simulation.story.player import play_story
from simulation.story.reader import read_story
from simulation.world import HOUR, MONDAY, World
from tests.support.commands import DATA
from tests.support.ocpp_box import ocpp_box
from tests.support.waiting import until

STORY = DATA / "stories/eighty_percent_by_seven.yaml"


def story(tmp_path, events=(), car=(), agent=(), plug=(), **home):
    told = yaml.safe_load(STORY.read_text())
    told["homes"]["a"]["car"] |= dict(car)
    told["homes"]["a"]["agent"] |= dict(agent)
    told["homes"]["a"] |= home
    told["events"][0] |= dict(plug)
    told["events"] += [{"home": "a", **each} for each in events]
    (path := tmp_path / "story.yaml").write_text(yaml.safe_dump(told))
    return read_story(path)


def play(*given, **more):
    return play_story(story(*given, **more))["a"]


def legs(home):
    return sum(len(each.bill.metering.legs) for each in home.bills)


def test_fresh_values_cost_no_leg_and_no_money(tmp_path):
    profile = [{"by": "07:00", "must": {"kwh": 25, "up_to": 0.8}}]
    percent, kwh = play(tmp_path), play(tmp_path, agent={"profile": profile})
    assert percent.percent == pytest.approx(80, abs=0.5)
    assert (legs(percent), percent.billed) == (legs(kwh), kwh.billed)


@pytest.mark.parametrize("efficiency", [0.75, 0.85, 1])
def test_other_losses_are_made_up_for_in_few_legs(tmp_path, efficiency):
    home = play(tmp_path, car={"efficiency": efficiency})
    assert home.percent == pytest.approx(80, abs=2)
    assert legs(home) <= legs(play(tmp_path)) + 3


def test_a_car_above_its_target_buys_nothing(tmp_path):
    assert play(tmp_path, plug={"percent": 85}).kwh < 0.2


@pytest.mark.parametrize(
    ("events", "kwh"),
    [
        ([], 10),
        ([{"hour": 1, "do": "need", "now_percent": 35}], 25),
        ([{"hour": 1, "do": "need", "now_percent": 35, "percent": 53}], 10),
        ([{"hour": 1, "do": "need", "now_percent": 35, "kwh": 4}], 4),
        ([{"hour": 1, "do": "need", "now_percent": 35}, {"hour": 3, "do": "agent_on"}], 25),
    ],
)
def test_a_silent_car_gets_its_kwh_until_the_driver_tells(tmp_path, events, kwh):
    assert play(tmp_path, events, {"tells_charge": False}).kwh == pytest.approx(kwh, abs=0.3)


@pytest.mark.parametrize(
    ("hours_before", "percent", "live", "kwh"),
    [(0.5, 35, True, 25), (2, 35, True, 10), (0, 35, False, 25), (0, 79, False, 10)],
)
def test_an_old_value_never_strands_the_driver(tmp_path, hours_before, percent, live, kwh):
    told = story(tmp_path, car={"tells_charge": False})
    with World(told.market, told.homes) as world:
        home = world.homes["a"]
        world.run_until(MONDAY)
        home.process.desk.agent.hear_charge(MONDAY - hours_before * HOUR, 0, percent, live)
        home.plug_in(replace(told.cars["a"]))
        world.run_until(MONDAY + 7 * HOUR)
        assert home.power.wh(MONDAY, world.now) / 1000 == pytest.approx(kwh, abs=0.3)


def test_a_car_that_stays_for_days_is_not_charged_twice(tmp_path):
    told = story(tmp_path)
    home = play_story(replace(told, steps=told.steps[:1], hours=56))["a"]
    assert home.percent == pytest.approx(80, abs=1)


@pytest.mark.parametrize("hour", [0, 0.5])
def test_the_second_car_has_its_own_battery_and_week(tmp_path, hour):
    week = [{"by": "06:00", "must": {"percent": 60, "kwh": 3, "up_to": 0.8}}]
    home = play(
        tmp_path,
        [{"hour": hour, "do": "pick", "car": 2}, {"hour": 1, "do": "agent_on"}],
        agent={"second_car": {"battery_kwh": 20, "profile": week}},
        plug={"car": 2},
        second_car={"kw": 3.68, "battery_kwh": 20, "percent": 15},
    )
    assert (home.percent, home.kwh) == (pytest.approx(60, abs=1), pytest.approx(10, abs=0.3))


def test_a_percentage_needs_a_battery(tmp_path):
    with pytest.raises(InputError, match=r"needs car\.battery_kwh"):
        story(tmp_path, agent={"car": {}})


def test_what_senders_publish():
    for payload in (b"57", b"57.0\n", b'"57"', b"57 %", b'{"soc": 57}', b'{"state": "57"}'):
        assert parse_charge(payload) == 57
    for payload in b"unavailable unknown null nan 0 -1 101 1e999 true [] {} \xff".split():
        assert parse_charge(payload) is None
    assert parse_charge(b"") is None


@pytest.mark.parametrize(("value", "percent"), [("57", 57), (57.5, 57.5), ("0", None), ("x", None)])
def test_the_charge_in_ocpp(value, percent):
    sample = {"measurand": "SoC", "unit": "Percent", "location": "EV", "value": value}
    assert read_samples([{"sampledValue": [sample]}]).percent == percent


async def test_an_ocpp_box_is_asked_for_the_charge_and_it_leaves_with_the_car():
    async with ocpp_box() as box:
        box.charger.wants_percent = True
        await box.boot("Charging")
        await until(lambda: "SoC" in str(box.sent("ChangeConfiguration")))
        await box.meter({"measurand": "SoC", "value": "57"}, transactionId=7)
        await box.charger.state()
        assert box.charger.percent == 57
        await box.status("Available")
        await box.charger.state()
        assert box.charger.percent is None
