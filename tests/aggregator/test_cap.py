"""A charger's cap, from `enroll` to what its installer sees."""

import asyncio

import pytest

from aggregator.access.cap import enrolment_for
from aggregator.commands.access import enroll, revoke
from aggregator.ledger.chargers import enrolment_version, load_chargers
from aggregator.ledger.database import open_database
from aggregator.market.rules import Enrolment
from charger_agent.logic.home import Wiring
from charger_agent.settings import AgentSettings
from charger_agent.tools.check import run_checks
from hw.sim.car import steady_car
from protocol.money import MILLION
from protocol.parsing import InputError
from protocol.terms import HIGHEST_RATE, Terms
from service.settings import load_settings
from simulation.world import driver
from tests.support.rig import open_rig
from tests.support.settings import address, agent_file, aggregator_file
from tests.support.world import TERMS, World, at, costs_by_hour, habit


@pytest.fixture
def settings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return aggregator_file(tmp_path, {"chargers": []})


def stored(settings):
    return load_chargers(open_database(settings.with_name("ledger.db")))["anna"]


@pytest.mark.parametrize(
    ("slot_seconds", "unit_wh", "rate"),
    [(3600, 3000, 4), (900, 750, 4), (900, 3000, 1), (3600, 5000, 3), (3600, 200, HIGHEST_RATE)],
)
def test_the_default_is_12_kw_on_any_terms(slot_seconds, unit_wh, rate):
    terms = Terms(currency="EUR", standard_rate=1, slot_seconds=slot_seconds, unit_wh=unit_wh)
    assert enrolment_for(terms, "a") == Enrolment("a", rate, 12_000)


@pytest.mark.parametrize(
    ("flags", "cap"), [({}, (4, 12_000)), ({"kw": 7.4}, (3, 7400)), ({"rate": 2}, (2, 0))]
)
def test_a_new_login_keeps_the_cap(settings, flags, cap):
    enroll("anna", settings, **flags)
    assert stored(settings).enrolment == Enrolment("anna", *cap)
    enroll("anna", settings, again=True)
    revoke("anna", settings)
    enroll("anna", settings)
    assert stored(settings).enrolment == Enrolment("anna", *cap)


@pytest.mark.parametrize("kind", ["sqlite", "postgres"])
def test_the_cap_changes_with_no_new_login(tmp_path, request, capsys, kind):
    place, database = tmp_path / "ledger.db", {}
    if kind == "postgres":
        place = request.getfixturevalue("postgres").new_database()
        database = {"ledger": None, "postgres": place}
    settings = aggregator_file(tmp_path, {"chargers": ["anna"]}, **database)
    engine = open_database(place)
    before = load_chargers(engine)["anna"]
    for flags, cap, kw in (({"kw": 22}, (8, 22_000), 22), ({"rate": 2}, (2, 0), 6)):
        version = enrolment_version(engine)
        enroll("anna", settings, out=tmp_path / "anna.yaml", **flags)
        assert load_chargers(engine)["anna"] == before.capped(Enrolment("anna", *cap))
        assert enrolment_version(engine) > version
        assert f"up to {kw} kW" in capsys.readouterr().out
    assert not list(tmp_path.glob("anna*"))
    engine.dispose()


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        ({"kw": 11, "rate": 2}, "--kw and --rate"),
        ({"kw": 0}, "--kw: expected"),
        ({"kw": float("nan")}, "--kw: expected"),
        ({"kw": 22, "household": "ben"}, "--again"),
    ],
)
def test_a_bad_cap_changes_nothing(settings, flags, complaint):
    enroll("anna", settings)
    before = stored(settings)
    with pytest.raises(InputError, match=complaint):
        enroll("anna", settings, **flags)
    assert stored(settings) == before


async def test_check_names_a_low_cap_until_a_running_aggregator_has_a_higher(tmp_path, mosquitto):
    async def check():
        return {what: seen async for what, _, seen in run_checks(agent, rig.clock, 60)}

    async with open_rig(tmp_path, mosquitto, 0) as rig:
        rig.start("aggregator")
        file = agent_file(
            tmp_path,
            broker=address(mosquitto),
            wiring={"phases": 3, "max_amps": 32},
            wallbox={"device": "keba-p30", "serial": "no-such-line"},
            meter=None,
        )
        agent = load_settings(file, AgentSettings)
        advice = (await check())["cap"]
        assert "12 kW is below the wiring's 22.08 kW" in advice
        assert advice.endswith("fairplug-aggregator enroll home-01 --kw 22.08")
        await asyncio.to_thread(enroll, "home-01", tmp_path / "aggregator.yaml", kw=22.08)
        while "up to 22.08 kW" not in (found := await check())["aggregator"]:
            pass
    assert "cap" not in found


def two_nights(old_kw, new_kw, leaves):
    """An 11 kW car that needs 9 kWh a night. The cap changes at 01:15 in the first."""
    day = [20, 20, 20, 10] + [20] * 20
    old, new = ({"a": enrolment_for(TERMS, "a", kw)} for kw in (old_kw, new_kw))
    world = World(costs_by_hour(day * 2), Wiring(phases=3), old, a=habit(7))
    house = world.plug_in("a", 0.5, steady_car(11.04, 3))
    world.run_until(1.25)
    world.street.aggregator.chargers = new
    if leaves:
        world.unplug("a", 7)
        world.plug_in("a", 24.5, steady_car(11.04, 3))
    else:
        world.run_until(8)
        house.home.ask(driver.need(kwh=18))  # Counted from the plug-in.
    world.unplug("a", 31)
    return world.street.bills(), house.home.power


@pytest.mark.parametrize("leaves", [True, False], ids=["next plug-in", "left plugged in"])
@pytest.mark.parametrize("caps", [(4.14, 12), (12, 4.14)], ids=str)
def test_a_new_cap_counts_from_the_next_session(caps, leaves):
    bills, power = two_nights(*caps, leaves)
    for issued, kw, midnight in zip(bills, caps, (0, 24), strict=True):
        cheap_kwh = min(kw, 9)
        cost = cheap_kwh * 10 + (9 - cheap_kwh) * 20
        assert (issued.differences, issued.bill.terms.cap_watts) == ((), 1000 * kw)
        assert issued.due / MILLION == pytest.approx(cost, abs=0.1)
        flowed_wh = power.wh(at(midnight + 3), at(midnight + 4))
        assert flowed_wh == pytest.approx(1000 * cheap_kwh, abs=200)
        assert len(issued.bill.metering.legs) == 1
