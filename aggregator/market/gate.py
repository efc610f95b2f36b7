"""Pricing one slot for every household. The live market and `verify` both do it here."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from msgspec import Struct

from aggregator.mechanism import (
    CostCurve,
    Forecast,
    Mechanism,
    Outlook,
    Ratchet,
    Report,
    Reports,
    Supply,
    exact_prices,
    fix_prices,
    reprice,
)
from protocol.terms import LONGEST_STAY_HOURS

MAX_MEMORY_DAYS = 7
"""Reports are kept as long as any setting could want them, so that it can change at any hour."""
REPORT_REACH_DAYS = MAX_MEMORY_DAYS + LONGEST_STAY_HOURS // 24 + 1
"""No report that is kept came, or began, longer ago."""


class GateInputs(Struct, frozen=True, kw_only=True):
    """With the stored reports and the costs of past slots, all that a gate's prices came from."""

    mechanism: str
    alpha: float
    horizon: int
    memory: int
    later_costs: tuple[CostCurve, ...]
    households: tuple[tuple[str | None, int], ...] | None
    """With their tiers. Given once a day, and when they have changed."""
    ratchet: bool = True
    """Whether open prices were raised too (Eq. 1), or this slot's alone were worked out."""
    scarcity: int | None = None
    dividend_percent: int = 0
    departed: tuple[str, ...] = ()
    """Those of `households` that have no charger enrolled any more. Given along with them."""


@dataclass(frozen=True, slots=True)
class ClearedSlot:
    slot: int
    costs: CostCurve
    missed: bool
    """It was priced well after its start, so the agents had been following their last plans."""
    cars: int
    units: int
    curtailed_cars: int
    inputs: GateInputs


@dataclass(frozen=True, slots=True)
class VirtualMarket:
    supply: Supply
    reports: list[Report]
    forecast: Forecast


def price_gate(
    mechanism: Mechanism,
    ratchet: Ratchet,
    reports: Reports,
    costs: Mapping[int, CostCurve],
    inputs: GateInputs,
    slots_per_day: int,
) -> VirtualMarket:
    """Fix the prices of the ratchet's next slot. `costs` has every slot up to that one."""
    slot = ratchet.next_slot
    reports.forget(slot - MAX_MEMORY_DAYS * slots_per_day)
    first, bidding = reports.span(slot, inputs.memory).start, reports.in_market(slot, inputs.memory)
    curves = [*(costs[each] for each in range(first, slot + 1)), *inputs.later_costs]
    supply = Supply(first, [with_scarcity(each, inputs.scarcity) for each in curves])
    if mechanism.pricing is not exact_prices:
        bidding.sort(key=lambda each: each.id)  # Other rules break ties by order.
    outlook = Outlook(slot, slot + inputs.horizon, supply.end_slot, slots_per_day)
    forecast = mechanism.forecaster(reports, outlook)
    if inputs.ratchet:
        reprice(mechanism, ratchet, supply, bidding, forecast.priced, inputs.horizon)
    else:
        fix_prices(mechanism, ratchet, supply, [*bidding, *forecast.priced])
    return VirtualMarket(supply, bidding, forecast)


def with_scarcity(curve: CostCurve, scarcity: int | None) -> CostCurve:
    return curve if curve.limit is None else replace(curve, scarcity=scarcity)
