"""From old shares to new ones, so that those in use never pass the limit on the way.

A share shrinks at once. It grows, or moves to another turn, only as far as the old shares leave
room: a charger that has not confirmed the change may still use its old one.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from msgspec.structs import replace

from aggregator.market.limit.account import Record
from protocol.share import Share


class Period(NamedTuple):
    """The time for which one set of shares is meant."""

    limit_watts: int
    start: float
    end: float = math.inf


def hand_over(
    due: Mapping[str, Share], records: Mapping[str, Record], silent: set[str], period: Period
) -> Mapping[str, Share]:
    """What each can be told yet. It is `due` itself once no old share is in the way."""
    excess = {name: _excess(record, due[name], period) for name, record in records.items()}
    if not (in_the_way := sum(excess.values())):
        return due
    has = {name: _has(record, due[name], period) for name, record in records.items()}
    growth: Counter[tuple[int, int]] = Counter()
    for name, watts in has.items():
        growth[_turn(due[name])] += due[name].watts - watts
    told = {}
    for name, watts in has.items():
        wanted = growth[_turn(due[name])]
        more = (due[name].watts - watts) * max(0, wanted - in_the_way) // max(1, wanted)
        told[name] = replace(due[name], watts=watts + more)

    # A charger can be silent for days, so nobody gives up a share for one too small to use.
    old = {name: each.allotment.at(period.start) or Share(0) for name, each in records.items()}
    if any(excess[name] for name in silent) and _peak(old.values()) <= period.limit_watts:
        told |= {
            n: old[n] for n, each in records.items() if told[n].watts < each.wallbox.least_watts
        }
    return told


def _excess(record: Record, due: Share, period: Period) -> int:
    """The most that it may draw beyond what it is due. In another turn, all of it counts."""
    shares = record.shares_between(period.start, period.end)
    beyond = (each.watts - (due.watts if _turn(each) == _turn(due) else 0) for each in shares)
    return max((0, *beyond))


def _has(record: Record, due: Share, period: Period) -> int:
    """The part of what it is due that it may draw already."""
    held = (each.between(period.start, period.end) or [Share(0)] for each in record.allotments)
    throughout = (min(each.watts * _covers(each, due) for each in shares) for shares in held)
    return min(due.watts, max(throughout))


def _covers(share: Share, other: Share) -> bool:
    """Whether it is in force whenever the other is."""
    return share.turns == 1 or _turn(share) == _turn(other)


def _turn(share: Share) -> tuple[int, int]:
    return share.turns, share.turn


def _peak(shares: Iterable[Share]) -> int:
    """Any turn of one rota may meet any turn of another."""
    by_turn: Counter[tuple[int, int]] = Counter()
    for each in shares:
        by_turn[_turn(each)] += each.watts
    by_rota: Counter[int] = Counter()
    for (turns, _), watts in by_turn.items():
        by_rota[turns] = max(by_rota[turns], watts)
    return by_rota.total()
