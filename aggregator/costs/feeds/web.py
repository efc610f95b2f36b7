"""Prices from a URL, and each publisher's way of asking. No error quotes a secret."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC
from typing import Any
from zoneinfo import ZoneInfo

import aiohttp
from yarl import URL

from aggregator.costs.feeds.reasons import reason_in, secrets_of, without
from aggregator.costs.feeds.settings import (
    Awattar,
    EnergyCharts,
    Entsoe,
    NordPool,
    Octopus,
    PriceSettings,
    Tibber,
)
from aggregator.costs.readers import PriceFile, ReadOptions, parse_prices
from aggregator.costs.readers.errors import NothingPublishedError
from aggregator.costs.series import DAY
from aggregator.tables.grid import LARGEST_FILE
from protocol.parsing import InputError, parse_json
from service.local_time import show_time

TIMEOUT_SECONDS = 30
MAX_PAGES = 20

_ENTSOE_PAGE = 100
_OCTOPUS_PAGE = 1500
_NORD_POOL_DAY = ZoneInfo("Europe/Oslo")
_TIBBER_PRICES = (
    "currentSubscription { priceInfo(resolution: QUARTER_HOURLY) {"
    " today { startsAt total energy currency } tomorrow { startsAt total energy currency } } }"
)


class FeedError(InputError):
    def __init__(self, message: str, retry_after: int = 0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


async def fetch_prices(
    settings: PriceSettings, options: ReadOptions, currency: str, now: int
) -> AsyncIterator[PriceFile]:
    """Yesterday, today and tomorrow, page by page, so that a failure loses only the rest.

    A page may be empty, as tomorrow's is until noon. If none reaches past `now`, the feed fails.
    """
    timeout, secrets = aiohttp.ClientTimeout(total=TIMEOUT_SECONDS), secrets_of(settings)
    hour, until, reason = now // 3600 * 3600, 0, "its answer is empty"
    async with aiohttp.ClientSession(timeout=timeout, headers={"User-Agent": "Fairplug"}) as http:
        async for page in _Client(http, hour - DAY, hour + 2 * DAY, secrets).pages(
            settings, currency
        ):
            if not page:
                continue
            try:
                file = await asyncio.to_thread(parse_prices, page, options)
            except NothingPublishedError as error:
                reason = reason_in(page, secrets) or without(secrets, str(error))
                continue
            except InputError as error:
                raise FeedError(without(secrets, str(error))) from None
            until = max([until, *(each.end for each in file.series.intervals[-1:])])
            yield file
    if not until:
        raise FeedError(f"the publisher gave no prices: {reason}")
    if until <= now:
        raise FeedError(f"the publisher's prices ended at {show_time(until, UTC)} UTC")


@dataclass(frozen=True)
class _Client:
    http: aiohttp.ClientSession
    start: int
    end: int
    secrets: list[str] = field(repr=False)

    def pages(self, settings: PriceSettings, currency: str) -> AsyncIterator[bytes]:
        if settings.entsoe:
            return self.entsoe(settings.entsoe)
        if settings.octopus:
            return self.octopus(settings.octopus)
        if settings.awattar:
            return self.awattar(settings.awattar)
        if settings.nordpool:
            return self.nord_pool(settings.nordpool, currency)
        if settings.energy_charts:
            return self.energy_charts(settings.energy_charts)
        if settings.tibber:
            return self.tibber(settings.tibber)
        return self.plain(settings.url or "")

    async def plain(self, url: str) -> AsyncIterator[bytes]:
        yield await self._get(url, {})

    async def entsoe(self, feed: Entsoe) -> AsyncIterator[bytes]:
        query = {
            "securityToken": feed.token,
            "documentType": "A44",
            "contract_MarketAgreement.type": "A01",
            "in_Domain": feed.area,
            "out_Domain": feed.area,
            "periodStart": show_time(self.start, UTC, "%Y%m%d%H%M"),
            "periodEnd": show_time(self.end, UTC, "%Y%m%d%H%M"),
        }
        for page in range(MAX_PAGES):
            yield (body := await self._get(feed.url, query | {"offset": f"{page * _ENTSOE_PAGE}"}))
            if body.count(b"<TimeSeries>") < _ENTSOE_PAGE:
                return

    async def octopus(self, feed: Octopus) -> AsyncIterator[bytes]:
        tariff = f"{feed.product}/electricity-tariffs/E-1R-{feed.product}-{feed.region}"
        url = f"{feed.url.rstrip('/')}/v1/products/{tariff}/standard-unit-rates/"
        query = {
            "period_from": show_time(self.start, UTC, "%Y-%m-%dT%H:%MZ"),
            "period_to": show_time(self.end, UTC, "%Y-%m-%dT%H:%MZ"),
            "page_size": f"{_OCTOPUS_PAGE}",
        }
        for _ in range(MAX_PAGES):
            yield (body := await self._get(url, query))
            document = parse_json(body or b"{}")
            if not isinstance(document, dict) or not document.get("next"):
                return
            url, query = str(document["next"]), {}
            if not url.startswith(feed.url.rstrip("/") + "/"):
                raise FeedError("the next page is on another server, and was not followed")
        raise FeedError(f"more than {MAX_PAGES} pages")

    async def awattar(self, feed: Awattar) -> AsyncIterator[bytes]:
        base = (feed.url or f"https://api.awattar.{feed.country}").rstrip("/")
        query = {"start": f"{self.start}000", "end": f"{self.end}000"}
        yield await self._get(f"{base}/v1/marketdata", query)

    async def nord_pool(self, feed: NordPool, currency: str) -> AsyncIterator[bytes]:
        """One request for each delivery day. It answers 204 until that day is published."""
        moments = range(self.start, self.end - DAY + 1, DAY // 2)
        for day in sorted({show_time(moment, _NORD_POOL_DAY, "%Y-%m-%d") for moment in moments}):
            query = {
                "date": day,
                "market": "DayAhead",
                "deliveryArea": feed.area,
                "currency": currency,
            }
            yield await self._get(f"{feed.url.rstrip('/')}/api/DayAheadPrices", query)

    async def energy_charts(self, feed: EnergyCharts) -> AsyncIterator[bytes]:
        query = {"bzn": feed.area, "start": f"{self.start}", "end": f"{self.end}"}
        yield await self._get(f"{feed.url.rstrip('/')}/price", query)

    async def tibber(self, feed: Tibber) -> AsyncIterator[bytes]:
        """Today and tomorrow. GraphQL gives its errors with status 200."""
        homes = f'home(id: "{feed.home}")' if feed.home else "homes"
        question = {"query": f"{{ viewer {{ {homes} {{ {_TIBBER_PRICES} }} }} }}"}
        headers = {"Authorization": f"Bearer {feed.token}"}
        body = await self._ask("POST", feed.url, json=question, headers=headers)
        if b'"startsAt"' not in body:
            reason = reason_in(body, self.secrets) or "has the home a running contract?"
            raise FeedError(f"the publisher gave no prices: {reason}")
        yield body

    async def _get(self, url: str, query: Mapping[str, str]) -> bytes:
        return await self._ask("GET", url, params=query)

    async def _ask(self, method: str, url: str, **request: Any) -> bytes:
        host = "the feed"
        try:
            host = URL(url).host or host
            async with self.http.request(method, url, **request) as reply:
                body = bytearray()
                async for chunk in reply.content.iter_any():
                    body += chunk
                    if max(len(body), reply.content_length or 0) > LARGEST_FILE:
                        raise FeedError(f"{host}: too large: over {LARGEST_FILE // 2**20} MiB")
        except aiohttp.ClientConnectorError as error:
            raise FeedError(f"{host} cannot be reached: {error.os_error}") from None
        except (aiohttp.ClientError, TimeoutError, ValueError) as error:
            raise FeedError(f"{host} gave no whole answer ({type(error).__name__})") from None
        # ENTSO-E has answered "nothing yet" with status 400 as well as with 200.
        if reply.status >= 300 and b"No matching data found" not in body:
            wait = reply.headers.get("Retry-After", "")
            seconds = min(DAY, int(wait[:9])) if wait.isdecimal() else 0
            said = [without(self.secrets, reply.reason or ""), reason_in(bytes(body), self.secrets)]
            raise FeedError(
                f"{host} answered {reply.status} {': '.join(filter(None, said))}", seconds
            )
        return bytes(body)
