"""A market's costs, and the feed that keeps them fresh, put together from its settings."""

from dataclasses import replace
from typing import NamedTuple

from aggregator.costs.cost_table import read_cost_table
from aggregator.costs.feeds.feed import Feed
from aggregator.costs.resolution import Resolution
from aggregator.costs.series import PriceSeries
from aggregator.costs.supply import SupplyModel
from aggregator.ledger.prices import PriceLedger
from aggregator.market.rules import CostSource
from aggregator.settings import MarketSettings
from protocol.parsing import InputError


class Sources(NamedTuple):
    costs: CostSource
    feed: Feed


async def open_sources(
    market: MarketSettings, ledger: PriceLedger | None, now: int, *, keep: bool
) -> Sources:
    """Start from the ledger's prices, and look for newer ones. With `keep`, store those."""
    prices, terms, zone = market.prices, market.terms, market.timezone
    supply = SupplyModel(ledger.load() if ledger else PriceSeries(), market.supply, terms, zone)
    store = ledger.save if ledger and keep else lambda series, now: None
    table = prices.cost_table and read_cost_table(prices.cost_table, terms, zone, supply.limit)
    costs = table or supply
    resolution = Resolution(market.name, market.slot_minutes, costs.price_changes)
    feed = Feed(prices, zone, market.currency, supply, store, resolution)
    feed.received_at = ledger.received_at() if ledger else None
    await feed.refresh(now)
    # A server may be down for a while, but a file that has never been read is a mistake.
    if feed.problem and (prices.file or prices.folder) and not supply.prices.intervals:
        raise InputError(f"market {market.name}: {feed.problem}")
    if not table:
        return Sources(supply, feed)
    return Sources(lambda slot: replace(table(slot), limit_watts=supply.limit_watts(slot)), feed)
