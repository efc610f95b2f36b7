"""Feeds against a local server that plays each publisher."""

import json
import os
from datetime import datetime

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer
from sqlalchemy import select
from structlog.testing import capture_logs

from aggregator.costs.from_settings import open_sources
from aggregator.daemon import AggregatorDaemon
from aggregator.ledger import schema
from aggregator.ledger.database import open_database
from aggregator.ledger.prices import PriceLedger
from aggregator.settings import AggregatorSettings
from protocol.parsing import InputError
from service.address import free_port
from service.local_time import iso_utc
from service.settings import load_settings
from service.tasks import running
from simulation.stepped_clock import SteppedClock
from tests.support.prices import a44, period
from tests.support.settings import aggregator_file
from tests.support.waiting import until
from tests.support.world import SLOT_ZERO, at

NOW = at(10.5)


@pytest.fixture
async def server():
    async def handle(request):
        server.requests.append((request.path, dict(request.query)))
        server.body = await request.read()
        reply = server.answer(request)
        return reply if isinstance(reply, web.Response) else web.json_response(reply)

    server = RawTestServer(handle)
    server.requests = []
    async with server:
        server.base = str(server.make_url("")).rstrip("/")
        yield server


def settings_for(tmp_path, prices, currency="EUR", **changes):
    market = {"prices": prices, "currency": currency, "timezone": "Europe/Berlin", "supply": {}}
    return load_settings(aggregator_file(tmp_path, market, **changes), AggregatorSettings)


async def sources(tmp_path, prices, currency="EUR"):
    settings = settings_for(tmp_path, prices, currency)
    ledger = PriceLedger(open_database(settings.ledger), "street")
    return await open_sources(settings.markets[0], ledger, NOW, keep=True)


def published(costs, *hours):
    curves = [costs(SLOT_ZERO + hour) for hour in hours]
    return [curve.costs[0] / 3e6 if curve.published else None for curve in curves]


def awattar(start, end, price=lambda hour: 100):
    records = [
        {"start_timestamp": 1000 * t, "marketprice": price(t // 3600), "unit": "Eur/MWh"}
        for t in range(start, end, 3600)
    ]
    return {"data": records}


async def test_entsoe_is_asked_page_by_page(tmp_path, server):
    def answer(request):
        hours = range(-89, 11) if request.query["offset"] == "0" else [11]
        series = [period(iso_utc(at(h)), iso_utc(at(h + 1)), 60, {1: 10 * h}) for h in hours]
        return web.Response(text=a44(*series))

    server.answer = answer
    costs, _ = await sources(
        tmp_path, {"entsoe": {"area": "10YAT-APG------L", "token": "s3cret", "url": server.base}}
    )
    assert published(costs, 10, 11, 12) == [0.1, 0.11, None]
    assert server.requests[1][1] == {
        "securityToken": "s3cret",
        "documentType": "A44",
        "contract_MarketAgreement.type": "A01",
        "in_Domain": "10YAT-APG------L",
        "out_Domain": "10YAT-APG------L",
        "periodStart": "202312311000",
        "periodEnd": "202401031000",
        "offset": "100",
    }


@pytest.mark.parametrize(
    ("status", "reason", "problem"),
    [
        (400, "No matching data found", "the publisher gave no prices: No matching data found"),
        (200, "No matching data found", "the publisher gave no prices: No matching data found"),
        (401, "Who is s3cret?", "127.0.0.1 answered 401 Unauthorized: Who is ***?"),
    ],
)
async def test_entsoe_with_nothing_to_give(tmp_path, server, status, reason, problem):
    root = "Acknowledgement_MarketDocument"
    text = f"<{root}><Reason><text>{reason}</text></Reason></{root}>"
    server.answer = lambda _: web.Response(text=text, status=status)
    costs, feed = await sources(
        tmp_path, {"entsoe": {"area": "A", "token": "s3cret", "url": server.base}}
    )
    assert feed.problem == problem
    assert (costs(SLOT_ZERO).costs, costs(SLOT_ZERO).published) == ((93_000_000,), False)


async def test_octopus_follows_its_pages_but_not_to_another_server(tmp_path, server):
    def answer(request):
        hour = 11 - int(request.query.get("page", 0))
        rate = {
            "value_exc_vat": 1,
            "value_inc_vat": hour,
            "valid_from": iso_utc(at(hour)),
            "valid_to": iso_utc(at(hour + 1)),
        }
        host = server.base if hour == 11 else f"http://127.0.0.1:{free_port()}"
        return {"next": f"{host}/more?page=1", "results": [rate]}

    server.answer = answer
    costs, feed = await sources(
        tmp_path, {"octopus": {"product": "AGILE-1", "region": "C", "url": server.base}}, "GBP"
    )
    assert published(costs, 10, 11) == [0.1, 0.11]
    assert "another server" in feed.problem
    assert server.requests[0] == (
        "/v1/products/AGILE-1/electricity-tariffs/E-1R-AGILE-1-C/standard-unit-rates/",
        {"period_from": "2023-12-31T10:00Z", "period_to": "2024-01-03T10:00Z", "page_size": "1500"},
    )


async def test_an_octopus_rate_without_an_end_holds_until_further_notice(tmp_path, server):
    rates = [
        {"value_inc_vat": 25, "valid_from": "2022-10-01T00:00:00Z", "valid_to": None},
        {"value_inc_vat": 9, "valid_from": "2022-07-01T00:00:00Z", "valid_to": "2022-10-01T00:00Z"},
    ]
    server.answer = lambda _: {"next": None, "results": rates}
    costs, feed = await sources(
        tmp_path, {"octopus": {"product": "VAR-1", "region": "C", "url": server.base}}, "GBP"
    )
    assert (published(costs, 10, 57), feed.problem) == ([0.25, 0.25], None)
    rates[0]["valid_to"] = iso_utc(at(24))
    rates.insert(0, {"value_inc_vat": 30, "valid_from": iso_utc(at(24)), "valid_to": None})
    await feed.refresh(NOW)
    assert published(costs, 23, 24, 57) == [0.25, 0.3, 0.3]


@pytest.mark.parametrize(
    ("reply", "problem"),
    [
        ({"status": 204}, "no prices: its answer is empty"),
        ({"text": '{"data": []}'}, "no prices"),
        ({"text": '{"data": [], "message": "Area closed"}'}, "Area closed"),
        ({"text": '{"error": "key t0ps3cret has expired"}'}, "key *** has expired"),
        ({"text": "no content available", "status": 404}, "404 Not Found: no content available"),
        ({"text": json.dumps(awattar(at(0), at(9)))}, "prices ended at 2024-01-01 09:00 UTC"),
    ],
)
async def test_an_answer_without_prices_is_a_problem_until_they_come(
    tmp_path, server, reply, problem
):
    server.answer = lambda _: web.Response(**reply)
    _, feed = await sources(tmp_path, {"url": f"{server.base}/?key=t0ps3cret"})
    assert problem in feed.problem
    server.answer = lambda _: awattar(at(0), at(24))
    await feed.refresh(NOW)
    assert feed.problem is None


async def test_energy_charts(tmp_path, server):
    answer = {"unix_seconds": [at(10), at(11), at(12)], "price": [50, -10, None]}
    server.answer = lambda _: answer | {"unit": "EUR / MWh", "deprecated": False}
    costs, feed = await sources(tmp_path, {"energy_charts": {"area": "DE-LU", "url": server.base}})
    assert (published(costs, 10, 11, 12), feed.problem) == ([0.05, -0.01, None], None)
    query = {"bzn": "DE-LU", "start": f"{at(-14)}", "end": f"{at(58)}"}
    assert server.requests == [("/price", query)]


@pytest.mark.parametrize("home", [None, "96a1-49"])
async def test_tibber_is_asked_with_a_bearer_token(tmp_path, server, home):
    def answer(request):
        assert (request.method, request.headers["Authorization"]) == ("POST", "Bearer s3cret")
        price = {"total": 0.3, "energy": 0.1, "currency": "EUR"}
        today = [{"startsAt": iso_utc(at(10 + n / 4))} | price for n in range(4)]
        found = {"currentSubscription": {"priceInfo": {"today": today, "tomorrow": []}}}
        return {"data": {"viewer": {"home": found} if home else {"homes": [found]}}}

    server.answer = answer
    tibber = {"token": "s3cret", "home": home, "url": server.base}
    costs, feed = await sources(tmp_path, {"tibber": tibber})
    assert (published(costs, 10, 11), feed.problem) == ([0.3, None], None)
    assert ('home(id: "96a1-49")' if home else "homes") in json.loads(server.body)["query"]


@pytest.mark.parametrize("status", [200, 400])
async def test_tibbers_refusal_is_logged_without_the_token(tmp_path, server, status):
    errors = {"errors": [{"message": "invalid token s3cret"}], "data": None}
    server.answer = lambda _: web.json_response(errors, status=status)
    with capture_logs() as logs:
        _, feed = await sources(tmp_path, {"tibber": {"token": "s3cret", "url": server.base}})
    assert feed.problem.endswith("invalid token ***")
    assert "s3cret" not in str(logs)


async def test_nord_pool_is_asked_day_by_day(tmp_path, server):
    def answer(request):
        if request.query["date"] != "2024-01-01":
            return web.Response(status=204)
        entry = {
            "deliveryStart": iso_utc(at(10)),
            "deliveryEnd": iso_utc(at(11)),
            "entryPerArea": {"SE3": 500},
        }
        return {"currency": "SEK", "multiAreaEntries": [entry]}

    server.answer = answer
    costs, feed = await sources(tmp_path, {"nordpool": {"area": "SE3", "url": server.base}}, "SEK")
    assert (published(costs, 10), feed.problem) == ([0.5], None)
    query = {"market": "DayAhead", "deliveryArea": "SE3", "currency": "SEK"}
    days = ("2023-12-31", "2024-01-01", "2024-01-02")
    assert server.requests == [("/api/DayAheadPrices", query | {"date": day}) for day in days]


async def test_awattar_is_asked_at_most_100_times_a_day(tmp_path, server):
    server.answer = lambda _: awattar(at(0), at(24))
    costs, feed = await sources(
        tmp_path, {"awattar": {"country": "at", "url": server.base}, "poll_minutes": 1}
    )
    assert (published(costs, 23, 24), feed.due) == ([0.1, None], NOW + 900)
    assert server.requests == [
        ("/v1/marketdata", {"start": f"{at(-14)}000", "end": f"{at(58)}000"})
    ]


async def test_errors_back_off_and_prices_outlive_a_restart(tmp_path, server):
    server.answer = lambda _: awattar(at(0), at(24))
    await sources(tmp_path, {"url": server.base})
    server.answer = lambda _: web.Response(status=503)
    costs, feed = await sources(tmp_path, {"url": server.base})
    assert published(costs, 10) == [0.1]
    for least in (60, 120, 240, 480, 960, 1920, 3600, 3600):
        assert least <= feed.due - NOW <= 1.25 * least
        await feed.refresh(NOW)
    server.answer = lambda _: web.Response(status=429, headers={"Retry-After": "9000"})
    await feed.refresh(NOW)
    assert feed.due == NOW + 9000


async def test_a_folder_takes_the_newest_file_and_passes_over_a_bad_one(tmp_path):
    def drop(name, text, age):
        (path := tmp_path / "in" / name).write_text(text)
        os.utime(path, (NOW - age, NOW - age))

    (tmp_path / "in").mkdir()
    drop("b.csv", "start,price\n2024-01-01T10:00Z,1\n2024-01-01T11:00Z,2", 9)
    costs, feed = await sources(tmp_path, {"folder": "in"})
    drop("broken.csv", "nonsense", 5)
    drop("a.csv", "start,price\n2024-01-01T11:00Z,3\n2024-01-01T12:00Z,4", 1)
    drop("c.csv.part", "start,price\n2024-01-01T11:00Z,9", 0)
    await feed.refresh(NOW + 60)
    assert published(costs, 10, 11, 12) == [1, 3, 4]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,price\n2024-01-01T10:00Z,1", "give `prices.unit`"),
        ("t,p/kWh\n2024-01-01T10:00Z,1", "currency is EUR, but prices are in GBP"),
        ("t,øre/kWh\n2024-01-01T10:00Z,1", "but prices are in DKK or ISK or NOK or SEK"),
        ("t,kr/kWh\n2024-01-01T10:00Z,1", "but prices are in DKK or ISK or NOK or SEK"),
        ("t,Rp./kWh\n2024-01-01T10:00Z,1", "but prices are in CHF"),
    ],
)
async def test_a_file_that_cannot_be_used_stops_the_start(tmp_path, text, message):
    (tmp_path / "mine.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        await sources(tmp_path, {"file": "mine.csv"})


async def test_the_daemon_crosses_a_clock_change_on_a_feed_that_fails_midway(tmp_path, server):
    def utc(text):
        return int(datetime.fromisoformat(f"2024-10-{text}:00Z").timestamp())

    start, fails, recovers, end = map(utc, ("26T08", "26T11", "27T04", "27T08"))
    clock = SteppedClock(start)

    def answer(_):
        if fails <= clock.now() < recovers:
            return web.Response(text='{"data": [{"start_timest')
        return awattar(
            utc("25T22"), utc("26T22" if clock.now() < fails else "27T23"), lambda hour: hour % 1000
        )

    server.answer = answer
    settings = settings_for(tmp_path, {"url": server.base}, embedded_broker={"port": free_port()})
    async with running(AggregatorDaemon(settings, clock).run()):
        while await until(lambda: clock.asleep == 2) and clock.now() < end:
            clock.move_to(min(end, clock.next_alarm))

    with open_database(settings.ledger).begin() as db:
        cleared = db.execute(select(schema.slots).order_by("slot")).all()
    assert [row.slot for row in cleared] == list(range(start // 3600, end // 3600 + 1))
    assert not any(row.missed for row in cleared)
    curves = {row.slot * 3600: json.loads(row.costs) for row in cleared}
    estimated = [time for time, curve in curves.items() if not curve["published"]]
    assert estimated[:7] == list(range(utc("26T22"), utc("27T05"), 3600))
    assert estimated[-1] < utc("27T07")
    # Each estimate is yesterday's price at that local time, which after the change is 25 hours ago.
    for time, hours_ago in ((utc("27T00"), 24), (utc("27T01"), 25), (utc("27T03"), 25)):
        assert curves[time]["costs"] == [3000 * ((time // 3600 - hours_ago) % 1000)]
