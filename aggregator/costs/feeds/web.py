"""Prices from a URL, and each publisher's way of asking. No error quotes a query's secrets."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from dataclasses import dataclass
from datetime import UTC
from zoneinfo import ZoneInfo

import aiohttp
from yarl import URL

from aggregator.costs.feeds.settings import Awattar, Entsoe, NordPool, Octopus, PriceSettings
from aggregator.costs.readers import PriceFile, ReadOptions, parse_prices
from aggregator.costs.readers.errors import NothingPublishedError
from aggregator.costs.series import DAY
from aggregator.tables.grid import LARGEST_FILE
from protocol.parsing import InputError, parse_json
from service.local_time import show_time

TIMEOUT_SECONDS = 30
MOST_PAGES = 20

_ENTSOE_PAGE = 100
_OCTOPUS_PAGE = 1500
_NORD_POOL_DAY = ZoneInfo("Europe/Oslo")


class FeedError(InputError):
    def __init__(self, message: str, retry_after: int = 0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


async def fetch_prices(
    settings: PriceSettings, options: ReadOptions, currency: str, now: int
) -> AsyncIterator[PriceFile]:
    """Yesterday, today and tomorrow, page by page, so that a failure loses only the rest."""
    timeout = aiohttp.ClientTimeout(total=TIMEOUT_SECONDS)
    async with aiohttp.ClientSession(timeout=timeout, headers={"User-Agent": "Fairplug"}) as http:
        client = _Client(http, now // 3600 * 3600 - DAY, now // 3600 * 3600 + 2 * DAY)
        if settings.entsoe:
            pages = client.entsoe(settings.entsoe)
        elif settings.octopus:
            pages = client.octopus(settings.octopus)
        elif settings.awattar:
            pages = client.awattar(settings.awattar)
        elif settings.nordpool:
            pages = client.nord_pool(settings.nordpool, currency)
        else:
            pages = client.plain(settings.url or "")
        async for page in pages:
            try:
                if page:
                    yield await asyncio.to_thread(parse_prices, page, options)
            except NothingPublishedError:
                continue


@dataclass(frozen=True)
class _Client:
    http: aiohttp.ClientSession
    start: int
    end: int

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
        for page in range(MOST_PAGES):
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
        for _ in range(MOST_PAGES):
            yield (body := await self._get(url, query))
            document = parse_json(body or b"{}")
            if not isinstance(document, dict) or not document.get("next"):
                return
            url, query = str(document["next"]), {}
            if not url.startswith(feed.url.rstrip("/") + "/"):
                raise FeedError("the next page is on another server, and was not followed")
        raise FeedError(f"more than {MOST_PAGES} pages")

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

    async def _get(self, url: str, query: Mapping[str, str]) -> bytes:
        host = "the feed"
        try:
            host = URL(url).host or host
            async with self.http.get(url, params=query) as reply:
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
            raise FeedError(f"{host} answered {reply.status} {reply.reason}", seconds)
        return bytes(body)
