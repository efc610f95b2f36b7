"""Keeping a market's prices fresh. A failure changes nothing: the market runs on its estimate."""

import asyncio
import random
from collections.abc import AsyncIterator, Callable
from zoneinfo import ZoneInfo

import structlog

from aggregator.costs.feeds.files import WatchedFiles
from aggregator.costs.feeds.settings import PriceSettings
from aggregator.costs.feeds.tariff import tariff_prices
from aggregator.costs.feeds.web import FeedError, fetch_prices
from aggregator.costs.readers import PriceFile
from aggregator.costs.resolution import Resolution
from aggregator.costs.series import DAY, ESTIMATE_DAYS, PriceSeries
from aggregator.costs.supply import SupplyModel
from aggregator.costs.wording import flags_as_settings
from protocol.backoff import backoff
from protocol.parsing import InputError
from service.clock import Clock

DAYS_AHEAD = 10
"""Twice the longest stay, and a day for the window to move."""
FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 60, 3600
AWATTAR_SECONDS = 900
"""aWATTar asks for no more than 100 requests a day."""

log = structlog.get_logger()


class Feed:
    def __init__(
        self,
        settings: PriceSettings,
        zone: ZoneInfo,
        currency: str,
        supply: SupplyModel,
        store: Callable[[PriceSeries, int], None],
        resolution: Resolution,
    ) -> None:
        self._settings, self._zone, self._currency = settings, zone, currency
        self.supply, self._store = supply, store
        self.resolution = resolution
        self._options = settings.read_options(zone)
        place = settings.file or settings.folder
        self._files = place and WatchedFiles(place, self._options, self._note)
        self._noted: set[str] = set()
        self._failures = 0
        self.due = 0.0
        self.problem: str | None = None
        self.received_at: int | None = None
        """When prices last changed."""

    @property
    def published_until(self) -> int | None:
        intervals = self.supply.prices.intervals
        return intervals[-1].end if intervals else None

    async def run(self, clock: Clock) -> None:
        while True:
            self.resolution.log_once(int(clock.now()))
            await clock.wait(self.due, asyncio.Event())
            await self.refresh(int(clock.now()))

    async def refresh(self, now: int) -> None:
        """Look for new prices, and set when to look again."""
        settings = self._settings
        wait = 60.0 * (settings.poll_minutes or (1 if self._files else 30))
        try:
            async for series in self._look(now):
                await asyncio.to_thread(self._take, series, now)
            self._failures, self.problem = 0, None
        except InputError as error:
            self.problem = flags_as_settings(str(error), "prices.")
            pause = backoff(FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS, self._failures)
            asked = error.retry_after if isinstance(error, FeedError) else 0
            wait = wait if self._files else max(asked, pause * random.uniform(1, 1.25))
            self._failures += 1
            log.warning("price feed failed", cause=self.problem)
        self.due = now + max(wait, AWATTAR_SECONDS if settings.awattar else 0)

    async def _look(self, now: int) -> AsyncIterator[PriceSeries]:
        settings = self._settings
        if settings.tariff is not None:
            today = now // DAY * DAY
            yield tariff_prices(settings.tariff, self._zone, today - DAY, today + DAYS_AHEAD * DAY)
        elif self._files:
            for file in await asyncio.to_thread(self._files.changed, now // DAY):
                yield self._checked(file)
        elif settings.cost_table is None:
            async for file in fetch_prices(settings, self._options, self._currency, now):
                yield self._checked(file)

    def _checked(self, file: PriceFile) -> PriceSeries:
        fitting = (file.series.currency,) if file.series.currency else file.unit.among
        if fitting and self._currency not in fitting:
            raise InputError(
                f"currency is {self._currency}, but prices are in {' or '.join(fitting)}"
            )
        for note in file.notes:
            self._note(flags_as_settings(note, "prices."))
        return file.series

    def _take(self, series: PriceSeries, now: int) -> None:
        known = self.supply.prices
        merged = _near(known.updated(_near(series, now)), now)
        if merged.intervals != known.intervals:
            self._store(merged, now)
            self.received_at = now
            self.supply.prices = merged

    def _note(self, text: str) -> None:
        if text not in self._noted:
            log.warning("price feed", note=text)
        self._noted = {text} if len(self._noted) > 100 else self._noted | {text}


def _near(series: PriceSeries, now: int) -> PriceSeries:
    """What can be planned on, and the latest days, which estimates are made from."""
    latest = min(now, series.intervals[-1].end) if series.intervals else now
    return PriceSeries(list(series.between(latest - ESTIMATE_DAYS * DAY, now + DAYS_AHEAD * DAY)))
