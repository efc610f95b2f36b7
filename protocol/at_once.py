"""What a bill's energy would have cost if the car had simply charged from plug-in."""

from collections import Counter
from collections.abc import Sequence

from protocol.billing import SMALLEST_LINE_WH, Statement
from protocol.menu import menu
from protocol.messages import Leg, Metering, Spell
from protocol.money import round_to_minor_unit, share


def cost_at_once(statement: Statement) -> int | None:
    """At the car's power and the bill's own prices, by tier. None if it lacks those prices."""
    bill, wh = statement.bill, statement.wh
    terms, start, watts = bill.terms, bill.metering.plugged_at, _car_watts(bill.metering)
    if wh <= 0 or not watts:
        return None
    prices = {each.slot: each.prices for each in bill.prices}
    shared = {each.slot: list(each.wh) for each in bill.shared}
    end = min(start - (-3600 * wh // watts), bill.metering.left_at or start)
    offers = menu(terms, start, end, watts, prices, shared)
    priced = sum(each.wh for each in offers)
    # A car runs a little above its reported power, and a plug-in can precede the first price.
    if not priced or wh - priced > max(SMALLEST_LINE_WH, wh // 20):
        return None
    cost = share(sum(each.price * each.wh for each in offers), wh, priced * terms.unit_wh)
    return round_to_minor_unit(cost, terms.currency)


def saving_by_waiting(statement: Statement) -> int | None:
    """Negative where charging at once would have been cheaper."""
    cost = cost_at_once(statement)
    return None if cost is None else cost - statement.due


def _car_watts(metering: Metering) -> int:
    """The power that most of the energy came at. An early leg's may be only the wallbox's."""
    energy = _by_power(metering.legs or (), metering.auction_wh)
    energy.update(_by_power(metering.spells, metering.total_wh - metering.auction_wh))
    return max(filter(None, energy), key=energy.__getitem__, default=0)


def _by_power(runs: Sequence[Leg | Spell], last_wh: int) -> Counter[int]:
    energy: Counter[int] = Counter()
    for run in reversed(runs):
        energy[run.watts] += last_wh - run.from_wh
        last_wh = run.from_wh
    return energy
