"""The aggregator and several agents as separate processes, through Mosquitto and Modbus TCP."""

import asyncio
import json
from collections import Counter

import aiomqtt
import pytest

from aggregator.ledger.bills import find_bills
from hw.sim.car import Car
from protocol.money import MILLION
from tests.support.commands import fairplug
from tests.support.rig import open_rig
from tests.support.waiting import until
from tests.support.world import at

PRICES = [26, 18, 10, 12, 25]
EXTRA_CAR = 4
MARKET = {
    "timezone": "UTC",
    "currency": "KWD",  # Its three decimals keep the rounding of totals out of the comparison.
    "supply": {"extra_car_cost": EXTRA_CAR},
    "chargers": ["a", "b", "c", "babbler"],
}
# Plug-in hour, leaving hour, must-have kWh and price, and the price for 3 kWh more.
HOMES = {"a": (0.5, 5, 6, 40, 19), "b": (0.75, 4, 3, 30, 17), "c": (1.5, 4, 3, 35, 15)}
LATE_WH = 12
"""Two of the rig's fine steps at 16 A."""


def profile(by, kwh, price, extra_price):
    must, extra = {"kwh": kwh, "up_to": price}, {"kwh": 3, "up_to": extra_price}
    return {"by": f"0{by}:00", "must": must, "extra": extra}


@pytest.fixture(autouse=True)
def price_file(tmp_path):
    rows = [f"2024-01-01T0{hour}:00Z,{price}" for hour, price in enumerate(PRICES)]
    (tmp_path / "prices.csv").write_text("\n".join(["start,price", *rows]))


async def plug_in(rig, name, hour, watts=7400):
    await rig.run_until(hour)
    rig.wallboxes[name].plug_in(Car(most_power_w=watts))
    for seconds in (5, 10):
        await rig.run_until(hour + seconds / 3600)
    await until(lambda: (session := rig.sessions().get(name)) and session.acked)


async def unplug(rig, names, hour):
    await rig.run_until(hour)
    for name in names:
        rig.wallboxes[name].unplug()
    for seconds in (5, 10):
        await rig.run_until(hour + seconds / 3600)
    await until(lambda: all(rig.sessions()[name].differences is not None for name in names))


async def babble(broker):
    """Send wrong messages as an enrolled charger. Return the answers."""
    metering = f'"metering": {{"plugged_at": {at(1)}, "start_wh": 0}}'
    wrong = [
        ("babbler", f'"leave_at": {at(4)}, "values": [1, 2]'),
        ("babbler", f'"leave_at": {at(4)}, "values": [NaN]'),
        ("babbler", f'"leave_at": {at(1)}, "values": [900000000]'),
        ("babbler", " " * 300_000),
    ]
    answers = []
    async with aiomqtt.Client(broker.host, broker.port) as client:
        await client.subscribe("fairplug/v1/babbler/down/+")
        for name, report in wrong:
            text = (
                f'{{"session": "x", "seq": 0, {metering}, "report": {{"revision": 0, {report}}}}}'
            )
            await client.publish(f"fairplug/v1/{name}/up/update", text)
            answers.append((await anext(client.messages)).payload.decode())
    return answers


async def test_the_live_market_equals_the_scenario_run(tmp_path, mosquitto):
    """For cars of one unit a slot, whose part slots are too dear to be of use."""
    async with open_rig(tmp_path, mosquitto, 0.4, **MARKET) as rig:
        rig.start("aggregator")
        for name, (_, *wish) in HOMES.items():
            await rig.add_home(name, profile(*wish), car={"kw": 3})
        for name, (hour, *_) in HOMES.items():
            await plug_in(rig, name, hour, 3000)
        answers = await babble(mosquitto)
        await unplug(rig, "bc", 4.05)
        await unplug(rig, "a", 5.05)
        for process in rig.processes.values():
            process.terminate()
        await until(lambda: all(each.poll() is not None for each in rig.processes.values()))
        assert [each.returncode for each in rig.processes.values()] == [0] * 4
        assert not any("Traceback" in rig.log(name) for name in rig.processes)

    named = ["values[1]", "report.values[0]", "report.leave_at", "too large"]
    assert all(field in answer for field, answer in zip(named, answers, strict=True)), answers

    scenario = {
        "costs": [[3 * (price + EXTRA_CAR * m) for m in range(4)] for price in PRICES],
        "reports": [
            {
                "id": name,
                "arrival": int(hour) + 1,
                "departure": by - 1,
                "values": [3 * price] * (kwh // 3) + [3 * extra_price],
            }
            for name, (hour, by, kwh, price, extra_price) in HOMES.items()
        ],
    }
    (file := tmp_path / "scenario.json").write_text(json.dumps(scenario))
    expected = json.loads(fairplug("sim", "run", file, "--mechanism", "exact", "--json").stdout)
    bills = {each.charger: each for each in find_bills(rig.engine)}
    assert sum(session["units"] for session in expected["sessions"]) >= 5
    for session in expected["sessions"]:
        issued = bills[session["id"]]
        bill = issued.bill
        assert (issued.differences, bill.outside) == ((), ())
        assert bill.billed_wh == rig.wallboxes[session["id"]].meter_wh - 2_000_000
        assert len(bill.units) == session["units"]
        assert sum(line.price for line in bill.units) == session["payment"] * MILLION
        assert bill.billed_wh == pytest.approx(3000 * session["units"], abs=LATE_WH)
        assert bill.total / MILLION == pytest.approx(session["payment"], abs=LATE_WH * 40 / 1000)


async def test_a_session_that_a_restored_ledger_reopens_is_billed_again(tmp_path, mosquitto):
    async def aggregator(*arguments):
        settings = ("-s", tmp_path / "aggregator.yaml")
        await asyncio.to_thread(fairplug, "aggregator", *arguments, *settings)

    async with open_rig(tmp_path, mosquitto, 0.4, **MARKET) as rig:
        rig.start("aggregator")
        await rig.add_home("a", profile(2, 3, 40, 1))
        await plug_in(rig, "a", 0.5)
        await aggregator("backup", tmp_path / "backup.db")
        await unplug(rig, "a", 2.05)
        (first,) = find_bills(rig.engine)
        rig.kill("aggregator")
        rig.engine.dispose()
        for file in tmp_path.glob("ledger.db*"):
            file.unlink()
        await aggregator("restore", tmp_path / "backup.db")
        assert list(find_bills(rig.engine)) == []
        rig.start("aggregator")
        await rig.run_until(2.4)
        await until(lambda: rig.sessions()["a"].differences is not None)
    assert (list(find_bills(rig.engine)), first.wh > 2900) == ([first], True)


async def test_a_driver_changes_their_mind_and_both_daemons_are_killed(tmp_path, mosquitto):
    async def agent(*arguments, status=0):
        settings = ("-s", tmp_path / "a.yaml")
        done = await asyncio.to_thread(fairplug, "agent", *arguments, *settings, status=status)
        return done.stdout + done.stderr

    async with open_rig(tmp_path, mosquitto, 0.4, **MARKET) as rig:
        rig.start("aggregator")
        await rig.add_home("a", profile(5, 3, 40, 1))
        await plug_in(rig, "a", 0.5)
        assert "3 kWh for about 30.000 KWD" in await agent("status")
        assert "--extra-up-to" in await agent("need", "--extra-up-to", 50, status=2)
        await agent("need", "--by", "04:00", "--kwh", 9)
        assert "3 kWh now, at 31.00000 KWD" in await agent("charge-now", "--kwh", 3)
        await rig.run_until(1.5)
        await until(lambda: len(rig.sessions()["a"].bid.values) == 3 and rig.sessions()["a"].acked)

        rig.kill("aggregator")
        await rig.run_until(2.4)
        metered = (rig.wallboxes["a"].meter_wh - 2_000_000) / 1000
        assert f"{metered:.1f} kWh is in" in await agent("status")
        assert "already running" in await agent("run", status=2)
        rig.kill("a")
        assert "not running" in await agent("charge-now", status=2)
        await rig.run_until(2.5)
        rig.start("a")
        await rig.run_until(4)
        rig.wallboxes["a"].unplug()
        for hour in (4.01, 4.02):
            await rig.run_until(hour)
        assert "No car" in await agent("status")
        rig.kill("a")
        for name in ("a", "aggregator"):
            rig.start(name)
        await until(lambda: rig.sessions()["a"].differences is not None)

    (issued,) = find_bills(rig.engine)
    assert issued.differences == ()
    assert issued.bill.billed_wh == rig.wallboxes["a"].meter_wh - 2_000_000
    outside = Counter()
    for line in issued.bill.outside:
        outside[line.cause] += line.wh
    assert outside.keys() == {"charge_now", "failsafe"}
    assert outside["charge_now"] == pytest.approx(3000, abs=LATE_WH)
    # Eight minutes unseen at 3 kW, and up to six by which the store lagged. Six count as commanded.
    assert 100 - LATE_WH <= outside["failsafe"] <= 400 + LATE_WH
    assert len(issued.bill.metering.legs) == 2
    # With no market the plan's 6 kWh stand. The gap lent no room, so its part takes a second tier.
    gap = outside["failsafe"]
    bought = {line.price // (3 * MILLION): line.wh for line in issued.bill.units}
    assert bought == pytest.approx({10: 3000 - gap, 14: gap, 12: 3000}, abs=2 * LATE_WH)
