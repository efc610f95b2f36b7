"""A limit from outside, with real processes, in a market that has no limit of its own."""

import asyncio

import aiohttp
import yaml

from hw.sim.car import Car
from service.address import free_port
from tests.support.commands import fairplug
from tests.support.rig import FINE_SECONDS, open_rig
from tests.support.waiting import until
from tests.support.world import at

HUNGRY = {"by": "03:00", "must": {"kwh": 20, "up_to": 40}}
FULL_WATTS = 2 * 3680


async def test_the_meters_come_under_it_and_fixed_prices_stay(tmp_path, mosquitto):
    rows = [f"2024-01-01T0{hour}:00Z,{10 + hour}" for hour in range(5)]
    (tmp_path / "prices.csv").write_text("\n".join(["start,price", *rows]))
    (tmp_path / "password").write_text("secret")
    file, listen = tmp_path / "aggregator.yaml", f"127.0.0.1:{free_port()}"

    async def step():
        await rig.run_until((rig.clock.now() + FINE_SECONDS - at(0)) / 3600)

    async def step_until(condition):
        for _ in range(120):
            if condition():
                return
            await step()
        raise AssertionError(rig.log("aggregator"))

    def watts():
        return sum(box.power_w for box in rig.wallboxes.values())

    def prices():
        return {name: each.plan and each.plan.prices for name, each in rig.sessions().items()}

    def starts():
        return rig.log("aggregator").count("running the market")

    async def call(method, path="/api/v1/limit", password="secret", **body):
        headers = {"Authorization": f"Bearer {password}"}
        async with aiohttp.request(method, f"http://{listen}{path}", headers=headers, **body) as r:
            return r.status, await (r.json() if "api" in path else r.text())

    async with open_rig(tmp_path, mosquitto, 0.2, timezone="UTC", chargers=["a", "b"]) as rig:
        web = {"web": {"listen": listen, "password_file": "password"}}
        file.write_text(yaml.safe_dump(yaml.safe_load(file.read_text()) | web))
        rig.start("aggregator")
        for name in "ab":
            await rig.add_home(name, HUNGRY, car={"kw": 3.68})
            rig.wallboxes[name].plug_in(Car())
        await until(starts)
        for _ in range(3):
            await step()
        await until(lambda: all(map(prices().get, "ab")))
        await step_until(lambda: watts() == FULL_WATTS)
        fixed, limit = prices(), {"kw": 4, "until": "2024-01-01T00:50:00Z"}

        assert (await call("PUT", password="wrong", json=limit))[0] == 401
        for bad in ("", "[]", '{"kw": NaN, "minutes": 5}', '{"kw": 4}'):
            assert (await call("PUT", data=bad))[0] == 400
        assert await call("PUT", json=limit) == (200, {"market": "street"} | limit)
        await until(lambda: "a limit from outside holds" in rig.log("aggregator"))
        await step_until(lambda: 0 < watts() <= 4000)
        assert "4.0 kW until" in (await call("GET", "/"))[1]

        rig.kill("aggregator")
        rig.start("aggregator")
        await until(lambda: starts() == 2)
        for _ in range(6):
            await step()
        assert watts() <= 4000
        metrics = (await call("GET", "/metrics"))[1]
        assert 'fairplug_outside_limit_watts{market="street"} 4000.0' in metrics
        assert prices() == fixed

        lifted = await asyncio.to_thread(fairplug, "aggregator", "limit", "--lift", "-s", file)
        assert "no limit from outside" in lifted.stdout
        await step_until(lambda: watts() == FULL_WATTS)
        assert prices() == fixed
