"""The least that the cars' energy could have cost, had the whole day been known."""

from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from aggregator.mechanism import CostCurve
from protocol.money import share


@dataclass
class Charge:
    wh: int
    room: Mapping[int, int]
    """By slot: the most watt-hours that the car could have taken."""
    placed: Counter[int] = field(default_factory=Counter)


def least_cost(
    charges: Sequence[Charge],
    curves: Mapping[int, CostCurve],
    limits: Mapping[int, int],
    unit_wh: int,
) -> int:
    """Each unit of supply, cheapest first, sells all that can be got into a car.

    The loads that cars can take form a polymatroid, so this is exact where a slot's costs rise.
    Where they fall it is a lower bound. `limits` are in watt-hours, for the slots that have one.
    """
    supply = []
    for slot, curve in curves.items():
        most = sum(each.room.get(slot, 0) for each in charges)
        most = min(most, limits.get(slot, most))
        for unit, cost in enumerate(curve.first(most // unit_wh + 1).tolist()):
            supply.append((cost, slot, min(unit_wh, most - unit * unit_wh)))
    total = 0
    for cost, slot, wh in sorted(supply):
        left = wh
        while left and (placed := _place(charges, slot, left)):
            left -= placed
        total += share(cost, wh - left, unit_wh)
    return total


def _place(charges: Sequence[Charge], slot: int, wh: int) -> int:
    """Up to `wh` more in `slot`. A car that has enough may take it, and pass another slot's on."""
    queue: deque[tuple[int, int, list[tuple[Charge, int, int]]]] = deque([(slot, wh, [])])
    seen = {slot}
    while queue:
        slot, wh, moves = queue.popleft()
        for car in charges:
            if not (fits := min(wh, car.room.get(slot, 0) - car.placed[slot])):
                continue
            taken = [*moves, (car, slot, 1)]
            if wanted := min(fits, car.wh - car.placed.total()):
                for each, where, sign in taken:
                    each.placed[where] += sign * wanted
                return wanted
            for other, had in car.placed.items():
                if had and other not in seen:
                    seen.add(other)
                    queue.append((other, min(fits, had), [*taken, (car, other, -1)]))
    return 0
