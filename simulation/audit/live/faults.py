"""Live rules broken on purpose, to show that the audit can find a lie."""

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from typing import Any
from unittest.mock import patch

from msgspec.structs import replace

from aggregator.market import market
from aggregator.market.dividend import slot_dividends
from aggregator.mechanism import Ratchet
from aggregator.mechanism.types import Amounts
from charger_agent.logic import legs
from protocol import billing
from protocol.menu import Offer
from protocol.messages import Leg, Metering
from protocol.terms import Terms

Broken = AbstractContextManager[object]


def _outside_at_the_standard_rate() -> Broken:
    return patch.object(
        billing, "outside_price", lambda terms, *_: terms.per_unit(terms.standard_rate)
    )


def _one_menu_for_the_stay() -> Broken:
    by_leg = billing.bought_by_leg

    def whole_stay(
        terms: Terms, metering: Metering, *rest: Any
    ) -> Iterator[tuple[Leg, list[Offer]]]:
        if metering.legs:
            watts, last = max(each.watts for each in metering.legs), metering.legs[-1]
            stay = Leg(
                last.revision, metering.plugged_at, max(last.end, metering.latest.at), watts, 0
            )
            metering = replace(metering, legs=(stay,))
        return by_leg(terms, metering, *rest)

    return patch.object(billing, "bought_by_leg", whole_stay)


def _dividend_counts_own_report() -> Broken:
    def at_the_outsiders_price(ratchet: Ratchet, *rest: Any) -> Amounts:
        prices = ratchet.prices[[0] * len(ratchet.prices)]
        return slot_dividends(dataclasses.replace(ratchet, prices=prices), *rest)

    return patch.object(market, "slot_dividends", at_the_outsiders_price)


LIVE_FAULTS: dict[str, Callable[[], Broken]] = {
    "outside": _outside_at_the_standard_rate,
    "legs": _one_menu_for_the_stay,
    "refusal": lambda: patch.object(legs, "count_missed", lambda *_: None),
    "dividend": _dividend_counts_own_report,
}
"""By the name that `--break` takes. A rule stays broken for as long as its context lasts."""
