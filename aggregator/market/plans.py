"""What a session is told: its prices, a quote between gates, and the plan after each."""

from collections.abc import Callable

from aggregator.market.energy import expected_wh, set_targets
from aggregator.market.session import Session
from aggregator.mechanism import UNAVAILABLE, UNPRICED, Ratchet, affordable, payment
from protocol.billing import listed
from protocol.messages import Plan, Target

Estimate = Callable[[int], int]
"""What stands in for a slot's price while its costs are unpublished."""


def slot_prices(
    ratchet: Ratchet, household: str | None, slots: range, rate: int
) -> dict[int, tuple[int, ...]]:
    """The prices that exist. A slot that the ratchet has not reached is left out."""
    flat = ratchet.window(household, slots.start, slots.stop - 1, rate)
    prices = dict(zip(slots, zip(*[iter(flat)] * rate, strict=True), strict=True))
    if UNPRICED not in flat and UNAVAILABLE not in flat:
        return prices
    return {
        slot: tuple(price for price in ranks if UNPRICED < price < UNAVAILABLE)
        for slot, ranks in prices.items()
        if ranks[0] != UNPRICED
    }


def fixed_prices(session: Session) -> dict[int, tuple[int, ...]]:
    rate = session.bid.rate if session.bid else 1
    return {slot: prices[:rate] for slot, prices in session.prices.items()}


def quote(session: Session, ratchet: Ratchet, estimate: Estimate) -> None:
    """Answer a report from the prices of the last gate.

    Its plan takes the cheapest slots, and so keeps within the ceiling. The next gate replaces it,
    unless the link is lost first.
    """
    bid = session.bid
    assert bid is not None
    slot, menu = ratchet.next_slot, _menu(session, _prices(session, ratchet), estimate)
    delivered = expected_wh(session, slot) // session.terms.unit_wh
    promise = affordable(bid.values, [price for price, _ in menu])
    missing = max(0, promise - delivered)
    plan = [0] * (bid.last_slot - slot + 1)
    for planned in [each for _, each in menu if each >= slot][:missing]:
        plan[planned - slot] += 1
    set_targets(session, slot, plan, promise)
    issue_plan(session, ratchet, estimate)


def issue_plan(
    session: Session, ratchet: Ratchet, estimate: Estimate, curtailed_wh: int = 0
) -> None:
    """Put the session's targets and its latest prices into a new message."""
    bid, unit_wh = session.bid, session.terms.unit_wh
    assert bid is not None
    prices = _prices(session, ratchet)
    ahead = [wh for slot, wh in session.targets.items() if slot >= ratchet.next_slot - 1]
    promised_wh = max([expected_wh(session, ratchet.next_slot), *ahead])
    menu = [price for price, _ in _menu(session, prices, estimate)]
    window = range(bid.first_slot, bid.last_slot + 1)
    session.acked = False
    session.plan = Plan(
        session=session.id,
        seq=session.plan.seq + 1 if session.plan else 0,
        revision=bid.revision,
        terms=session.terms,
        first_slot=bid.first_slot,
        last_slot=bid.last_slot,
        prices=listed(prices),
        estimates=listed({s: [estimate(s)] * bid.rate for s in window if s not in prices}),
        fixed_through=ratchet.next_slot - 1,
        targets=tuple(Target(*target) for target in sorted(session.targets.items())),
        promised_wh=promised_wh,
        expected_cost=payment(menu, round(promised_wh / unit_wh)),
        curtailed_wh=curtailed_wh,
    )


def _prices(session: Session, ratchet: Ratchet) -> dict[int, tuple[int, ...]]:
    bid = session.bid
    assert bid is not None
    ahead = range(ratchet.next_slot, bid.last_slot + 1)
    return fixed_prices(session) | slot_prices(ratchet, session.household, ahead, bid.rate)


def _menu(
    session: Session, prices: dict[int, tuple[int, ...]], estimate: Estimate
) -> list[tuple[int, int]]:
    """Each price of the stay with its slot, cheapest first."""
    bid = session.bid
    assert bid is not None
    return sorted(
        (price, slot)
        for slot in range(bid.first_slot, bid.last_slot + 1)
        for price in (prices[slot] if slot in prices else [estimate(slot)] * bid.rate)
    )
