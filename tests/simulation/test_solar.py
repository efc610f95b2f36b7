"""Own solar as the driver feels it: energy, the bill, pauses and the house's meter."""

import msgspec
import pytest
import yaml

from protocol.messages import Lease, Metering, Plan
from protocol.parsing import InputError
from simulation.story.player import play_story
from simulation.story.reader import read_story
from simulation.world import HOUR, MONDAY, World
from simulation.world.trace import summed

CHEAP_EVENING = [0.3] * 18 + [0.1]
SUNNY = {8: -1, 8.5: -2, 10: -3, 11: -4, 14: -2.5, 16: 0.4}
DULL = {9: -0.3, 12: -0.9, 15: 0.4}
MINUTE = 1 / 60
BROKEN = {9 + n / 3 + m * MINUTE: kw for n in range(18) for m, kw in ((0, -3), (17, -0.4))}
BROKEN |= {15: 0.4}
LONG_CLOUDS = {9 + n + half: kw for n in range(6) for half, kw in ((0, -2), (0.5, 0.4))}
LIMITS = pytest.mark.parametrize("limit_kw", [None, 4])


@pytest.fixture
def day(tmp_path):
    def play(sky, kwh=12, limit_kw=None, prices=CHEAP_EVENING, events=(), plug=7, car=(), **agent):
        habit = {"by": "23:00", "must": {"kwh": kwh, "up_to": 0.5}}
        events = [
            *({"hour": hour, "do": "house_load", "kw": kw} for hour, kw in sky.items()),
            {"hour": plug, "do": "plug"},
            {"hour": 23, "do": "unplug"},
            *events,
        ]
        settings = {"kw": 3.68} | agent.pop("settings", {})
        agent = {"profile": [habit], "house": {"solar": True}, "car": settings} | agent
        story = {
            "prices": prices,
            "market": {"standard_rate": 0.4, "supply": {"limit_kw": limit_kw} if limit_kw else {}},
            "homes": {
                "a": {"agent": agent, "car": {"kw": 3.68, **dict(car)}, "house": {"kw": 0.4}}
            },
            "events": [{"home": "a"} | each for each in sorted(events, key=lambda e: e["hour"])],
            "hours": 24,
        }
        (path := tmp_path / "story.yaml").write_text(yaml.safe_dump(story))
        home = play_story(read_story(path))["a"]
        assert [each.differences for each in home.bills] == [()]
        assert billed_wh(home) + own_wh(home) == pytest.approx(1000 * home.kwh, abs=5)
        return home

    return play


def billed_wh(home):
    return home.bills[0].wh


def own_wh(home):
    return home.bills[0].bill.metering.own_wh


def imported_wh(home):
    """What the car added to the house's import."""

    def drawn(trace):
        spells = trace.spells(MONDAY, MONDAY + 24 * HOUR)
        return sum(max(0, watts) * (end - start) for start, end, watts in spells) / HOUR

    return drawn(summed([home.power, home.house_power])) - drawn(home.house_power)


def longest_over(home, watts):
    over = summed([home.power, home.house_power]).above(watts)
    return max((end - start for start, end, _ in over), default=0)


@LIMITS
def test_a_sunny_day_fills_the_car_for_nothing(day, limit_kw):
    home = day(SUNNY, limit_kw=limit_kw)
    assert (home.kwh, home.billed, home.power.starts) == (pytest.approx(12, abs=0.05), 0, 1)
    assert imported_wh(home) < 2
    assert not home.bills[0].empty


@LIMITS
def test_short_clouds_are_billed_and_cause_no_pause(day, limit_kw):
    home = day(BROKEN, limit_kw=limit_kw)
    assert (home.kwh, home.power.starts) == (pytest.approx(12, abs=0.05), 1)
    assert 500 < billed_wh(home) == pytest.approx(imported_wh(home), abs=10)
    assert {line.cause for line in home.bills[0].bill.outside} == {"solar"}


@LIMITS
@pytest.mark.parametrize(("sky", "own_kwh"), [(DULL, 0), (LONG_CLOUDS, 4.6)])
def test_the_market_brings_what_the_sun_has_not(day, limit_kw, sky, own_kwh):
    home = day(sky, kwh=own_kwh + 8, limit_kw=limit_kw)
    assert home.kwh == pytest.approx(own_kwh + 8, abs=0.1)
    assert own_wh(home) / 1000 == pytest.approx(own_kwh, abs=0.7)
    assert billed_wh(home) == pytest.approx(imported_wh(home), abs=15)
    assert len(home.bills[0].bill.metering.legs) == 1
    assert sum(line.wh for line in home.bills[0].bill.units) > 6500


def test_own_power_passes_a_full_street_and_a_cloud_stops_it_in_seconds(day):
    home = day(BROKEN, limit_kw=0.5)
    assert own_wh(home) > 9000
    assert 0 < longest_over(home, 500) <= 10


def test_with_no_link_a_cloud_gets_no_lease(day):
    home = day(
        {9: -3, 9.2: 0},
        limit_kw=4,
        events=[{"hour": 9.1, "do": "link_down"}, {"hour": 9.3, "do": "link_up"}],
    )
    assert home.power.wh(MONDAY + 9.2 * HOUR + 10, MONDAY + 10 * HOUR) == 0


@pytest.mark.parametrize("pauses", [0, 2])
def test_the_last_start_is_kept_for_the_must_have_energy(day, pauses):
    home = day(LONG_CLOUDS, settings={"most_pauses": pauses})
    assert (home.kwh, home.power.starts) == (pytest.approx(12, abs=0.1), pauses + 1)


def test_the_plan_waits_for_the_sun_while_later_hours_would_do(day):
    home = day(SUNNY, prices=[0.3] * 10 + [0.1] * 4 + [0.3], plug=10)
    assert (home.kwh, home.billed) == (pytest.approx(12, abs=0.05), 0)


@LIMITS
def test_the_plan_does_not_wait_when_later_hours_are_too_dear(day, limit_kw):
    home = day({9: -2, 13: 0.4}, prices=[0.9] * 10 + [0.1] * 4 + [0.9], plug=10, limit_kw=limit_kw)
    assert home.kwh == pytest.approx(12, abs=0.1)
    assert billed_wh(home) == pytest.approx(imported_wh(home), abs=15)
    assert own_wh(home) == pytest.approx(6000, abs=150)


def test_weak_sun_does_not_hide_a_slow_car_from_the_plan(day):
    sky, prices = {9: -1.5}, [0.3] * 21 + [0.1]
    home = day(sky, 16, None, prices, plug=17, wiring={"max_amps": 32}, settings={"kw": None})
    assert home.kwh == pytest.approx(16, abs=0.1)


def test_a_full_battery_ends_it(day):
    home = day(SUNNY, car={"room_kwh": 5})
    assert (home.kwh, home.billed) == (pytest.approx(5, abs=0.05), 0)


def test_a_one_phase_car_on_three_phases_gets_the_whole_surplus(day):
    home = day({9: -4.5, 9.5: -2, 16: 0.4}, wiring={"phases": 3})
    assert (home.kwh, home.billed, home.power.starts) == (pytest.approx(12, abs=0.05), 0, 1)


@pytest.mark.parametrize("what", ["house_meter", "agent"])
def test_energy_that_nobody_saw_to_be_own_is_billed(day, what):
    events = [{"hour": 10.5, "do": f"{what}_off"}, {"hour": 11.5, "do": f"{what}_on"}]
    home = day(SUNNY, events=events)
    assert home.kwh == pytest.approx(12, abs=0.1)
    unseen_wh = home.power.wh(MONDAY + 10.5 * HOUR, MONDAY + 11.5 * HOUR)
    assert 0 < unseen_wh - 30 <= billed_wh(home) <= unseen_wh + 300


def test_a_meter_beside_the_car_and_a_fuse_work_too(day):
    house = {"solar": True, "includes_car": False, "fuse_amps": 10}
    home = day(SUNNY, prices=[0.3] * 16 + [0.1], house=house)  # Cheap hours enough for 8 A.
    assert (home.kwh, home.billed) == (pytest.approx(12, abs=0.05), 0)
    assert max(watts for _, watts in home.power.changes) <= 2300


def test_sunshine_is_no_news_to_the_market(day, tmp_path):
    day({}, limit_kw=4)
    story, heard = read_story(tmp_path / "story.yaml"), []
    with World(story.market, story.homes) as world:
        home = world.homes["a"]
        home.load_house(-3000)
        home.plug_in(story.cars["a"])
        world.run_until(MONDAY)
        home.on_message.append(heard.append)
        for minute in range(60):
            home.load_house(-2000 - 300 * (minute % 5))
            world.run_until(MONDAY + 60 * minute)
    assert sum(isinstance(each, Plan) for each in heard) <= 4
    assert sum(isinstance(each, Lease) for each in heard) <= 2 * 12, "each fall shows for a moment"


def test_a_house_meter_needs_a_purpose(day):
    with pytest.raises(InputError, match="fuse_amps"):
        day(SUNNY, house={})


def test_metering_without_solar_does_not_mention_it():
    assert b"solar" not in msgspec.json.encode(Metering(plugged_at=0, start_wh=0))
