"""The operator hears of prices that change within a slot."""

import os

import aiohttp
import pytest
from structlog.testing import capture_logs

from aggregator.commands.init import init
from aggregator.costs.from_settings import open_sources
from aggregator.daemon import AggregatorDaemon
from aggregator.settings import AggregatorSettings
from protocol.parsing import InputError
from service.address import free_port
from service.local_time import iso_utc
from service.settings import load_settings
from service.tasks import running
from simulation.stepped_clock import SteppedClock
from tests.support.commands import fairplug
from tests.support.settings import aggregator_file
from tests.support.waiting import until

NOW = 1_704_067_200


def tariff(cheap_from):
    return {"tariff": [{"price": 30}, {"from": cheap_from, "to": "06:00", "price": 10}]}


def write_prices(folder, minutes, price=lambda number: 10 + number % 3):
    starts = range(NOW, NOW + 86_400, 60 * minutes)
    rows = [f"{iso_utc(start)},{price(number)}" for number, start in enumerate(starts)]
    (file := folder / "prices.csv").write_text("\n".join(["start,price", *rows]))
    os.utime(file, (minutes, minutes))


async def notice(folder, **market):
    settings = load_settings(aggregator_file(folder, market), AggregatorSettings)
    _, feed = await open_sources(settings.markets[0], None, NOW, keep=False)
    return feed.resolution.notice(NOW) or "nothing"


@pytest.mark.parametrize(
    ("market", "advice"),
    [
        ({"prices": tariff("01:00")}, "nothing"),
        ({"prices": tariff("00:30")}, "`slot_minutes: 30`"),
        ({"prices": tariff("00:30"), "slot_minutes": 30}, "nothing"),
        ({"prices": tariff("00:45"), "slot_minutes": 30}, "`slot_minutes: 15`"),
        ({"prices": tariff("00:05"), "slot_minutes": 15}, "cannot be less than 15"),
        ({"prices": tariff("01:00"), "timezone": "Asia/Kolkata"}, "`slot_minutes: 30`"),
        ({"prices": {"cost_table": "costs.csv"}}, "`slot_minutes: 30`"),
        ({"prices": {"cost_table": "costs.csv"}, "slot_minutes": 15}, "nothing"),
    ],
)
async def test_the_advice_is_the_longest_slot_that_fits(tmp_path, market, advice):
    (tmp_path / "costs.csv").write_text("00:00,1,2\n06:30,3,4\n")
    assert advice in await notice(tmp_path, **market)


async def test_quarter_hours_that_repeat_an_hourly_price_are_not_finer(tmp_path):
    write_prices(tmp_path, 15, lambda number: 10 + number // 4)
    assert await notice(tmp_path) == "nothing"


def test_costs_says_so(tmp_path):
    settings = aggregator_file(tmp_path, {"prices": tariff("00:30")})
    said = fairplug("aggregator", "costs", "--json", "-s", settings).stderr
    assert (said.count("`slot_minutes: 30`"), "new market name" in said) == (1, True)


async def test_the_log_and_the_page_say_so_when_finer_prices_arrive(tmp_path):
    async def page(path):
        login = {"Authorization": f"Bearer {(tmp_path / 'password').read_text().strip()}"}
        async with aiohttp.request("GET", f"http://{web['listen']}{path}", headers=login) as reply:
            return await reply.text()

    async def look_again():
        clock.move_to(clock.now() + 60)
        await until(lambda: clock.asleep == 2)
        return sum("slot_minutes: 15" in str(entry) for entry in logs)

    write_prices(tmp_path, 60)
    web = {"listen": f"127.0.0.1:{free_port()}", "password_file": "password"}
    file = aggregator_file(tmp_path, web=web, embedded_broker={"port": free_port()})
    clock = SteppedClock(NOW)
    with capture_logs() as logs:
        async with running(AggregatorDaemon(load_settings(file, AggregatorSettings), clock).run()):
            await until(lambda: clock.asleep == 2)
            assert await look_again() == 0
            assert '"finer_than_slots":null' in await page("/api/v1/overview")
            write_prices(tmp_path, 15)
            assert [await look_again(), await look_again()] == [1, 1]
            for path in ("/", "/api/v1/overview"):
                assert "slot_minutes: 15" in await page(path)


def test_init_sets_the_slot(tmp_path):
    with pytest.raises(InputError, match="--slot-minutes: expected 15, 30 or 60"):
        init(file := tmp_path / "aggregator.yaml", slot_minutes=20)
    fairplug("aggregator", "init", "--slot-minutes", 15, "-s", file)
    terms = load_settings(file, AggregatorSettings).markets[0].terms
    assert (terms.slot_seconds, terms.tier_watts) == (900, 3000)
