"""Without congestion, a bill is what the energy cost in the minutes in which it flowed."""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass

from simulation.audit.live.deeds import Conduct
from simulation.audit.live.lies import KINDS, draw_lie
from simulation.audit.live.night import SUBJECT, play_night
from simulation.audit.live.street import Street, draw_street
from simulation.world import HOUR, MONDAY, World
from simulation.world.trace import PowerTrace


@dataclass(frozen=True)
class BillAndCost:
    street: Street
    conduct: Conduct
    billed: int
    bills: int
    cost: int
    """Energy outside the auction counts at the standard rate, where that is higher."""
    wh: float
    unwatched_wh: float
    """What flowed while the agent was off. It counts as outside the auction."""


def bill_and_cost(seed: int, kinds: Sequence[str] = tuple(KINDS)) -> BillAndCost:
    """For a seeded street and a driver who does anything of those `kinds`."""
    chance = random.Random(seed)
    street = draw_street(chance, plain=True)
    conduct = draw_lie(chance, street.subject, kinds)
    worlds: list[World] = []
    # Each is 1 while it is so. They come from the commands, not from what the bill says of them.
    outside, off = PowerTrace(), PowerTrace()

    def watch(world: World) -> None:
        worlds.append(world)
        world.homes[SUBJECT].on_command.append(
            lambda command: outside.note(world.now, command.reason.outside_auction)
        )
        for deed in conduct.deeds:
            if deed.do in ("agent_off", "agent_on"):
                off.note(MONDAY + deed.at, deed.do == "agent_off")
            if deed.do == "agent_off":
                world.at(MONDAY + deed.at, lambda: outside.note(world.now, True))

    outcome = play_night(street, street.market(), conduct, watch)
    power, cost = worlds[0].homes[SUBJECT].power, 0.0
    for hour, price in enumerate(street.prices):
        start, end = MONDAY + hour * HOUR, MONDAY + (hour + 1) * HOUR
        surcharge = max(0, street.settings.standard_rate - price)
        cost += price * power.wh(start, end) + surcharge * _wh_while(outside, power, start, end)
    unwatched_wh = _wh_while(off, power, MONDAY, math.inf)
    return BillAndCost(
        street, conduct, outcome.billed, outcome.bills, round(cost / 1000), outcome.wh, unwatched_wh
    )


def _wh_while(condition: PowerTrace, power: PowerTrace, start: float, end: float) -> float:
    return sum(power.wh(since, until) for since, until, _ in condition.spells(start, end))
