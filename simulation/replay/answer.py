"""The replay's findings in a few plain sentences, for the terminal and the report alike."""

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from simulation.replay.comparison import NOTICED_WH, Comparison, Totals
from simulation.replay.play import wiring_for

SAME = 0.005
"""Figures within this share of each other are called the same."""
NAMED_DRIVERS = 3


class Finding(NamedTuple):
    headline: str
    detail: str


def answer(found: Comparison, currency: str) -> list[Finding]:
    """`currency` is empty where the prices name none."""
    rows, unit = found.rows, f" {currency}".rstrip()
    return [
        _saving(rows["fairplug"], rows["own_cheapest"], "each car's own cheapest hours", unit),
        _saving(rows["fairplug"], rows["at_once"], "charging at once", unit),
        _shortfall(found),
        _feeder(found),
        *_cautions(found, unit),
    ]


def _cautions(found: Comparison, unit: str) -> Iterator[Finding]:
    ours, setting = found.rows["fairplug"], found.setting
    if (loss := ours.cost - ours.paid) > max(0.005, SAME * abs(ours.cost)):
        yield Finding(
            f"The operator loses {loss:,.2f}{unit}.",
            "That is part of what drivers save. A lower --dividend-percent keeps more.",
        )
    wiring = wiring_for(setting.charger_w)
    if setting.limit_w is not None and setting.limit_w < (least := wiring.watts(wiring.min_amps)):
        yield Finding(
            f"These cars cannot start on less than {least / 1000:.2f} kW.",
            "Fairplug keeps to that least current. The other rows ignore it.",
        )


def short_by_driver(totals: Totals) -> list[tuple[str, float]]:
    """The kWh that each misses, most first."""
    missing: defaultdict[str, float] = defaultdict(float)
    for stay, kwh in totals.short.items():
        missing[stay.driver or f"line {stay.line}"] += kwh
    return sorted(missing.items(), key=lambda each: -each[1])


def _saving(ours: Totals, other: Totals, name: str, unit: str) -> Finding:
    gained = ours.kwh - other.kwh
    if not (ours.kwh and other.kwh):
        return Finding(
            f"There is no cost to compare with {name}.",
            f"Fairplug delivers {ours.kwh:,.1f} kWh, against {other.kwh:,.1f}.",
        )
    base = other.cost * ours.kwh / other.kwh
    saved, slack = base - ours.cost, max(0.005, SAME * abs(base))
    differs = abs(gained) > SAME * other.kwh
    energy = f"{abs(gained):,.1f} kWh {'more' if gained > 0 else 'less'}"
    if saved > slack:
        headline = f"Against {name}, the street saves {_sum(saved, base, unit)}"
        headline += f", {'and' if gained > 0 else 'but'} gets {energy}." if differs else "."
    elif differs and gained > 0:
        headline = f"Against {name}, the street saves no money, but gets {energy}."
    else:
        headline = f"Against {name}, Fairplug does not help here"
        headline += f": the street gets {energy}." if differs else "."

    def change(amount: float) -> str:
        if abs(amount - base) <= slack:
            return "about the same"
        whole = base if amount >= 0 else 0  # Nobody pays more than 100% less.
        return f"{_sum(amount - base, whole, unit)} {'more' if amount > base else 'less'}"

    parts = [] if saved > slack else [f"The energy costs {change(ours.cost)}."]
    parts.append(f"After dividends, drivers pay {change(ours.paid)}.")
    if differs:
        parts.append(
            f"Both ways are costed for Fairplug's {ours.kwh:,.0f} kWh, at their mean prices."
        )
    return Finding(headline, " ".join(parts))


def _sum(amount: float, base: float, unit: str) -> str:
    return f"{abs(amount):,.2f}{unit}" + (f" ({abs(amount) / base:.1%})" if base > 0 else "")


def _shortfall(found: Comparison) -> Finding:
    rows, stays = found.rows, found.stays
    ours, need = rows["fairplug"], sum(stay.wh for stay in stays) / 1000

    def missed(totals: Totals) -> str:
        share = totals.short_kwh / need
        return f"{totals.short_kwh:,.1f} kWh ({share:.1%})" if totals.short else "nothing"

    headline, parts = "Nobody is left short.", []
    if drivers := short_by_driver(ours):
        headline = (
            f"Fairplug leaves {len(ours.short):,} of {len(stays):,} stays short,"
            f" by {missed(ours)} in all."
        )
        named = ", ".join(f"{name} ({kwh:,.1f} kWh)" for name, kwh in drivers[:NAMED_DRIVERS])
        parts.append(f"{'Most short' if drivers[NAMED_DRIVERS:] else 'Short'}: {named}.")
    parts.append(
        f"Cars on their own cheapest hours miss {missed(rows['own_cheapest'])},"
        f" charging at once {missed(rows['at_once'])}, and the optimum {missed(rows['optimum'])}."
    )
    if brief := sum(s.wh - found.setting.servable_wh(s) >= NOTICED_WH for s in stays):
        parts.append(
            f"A charger of {found.setting.charger_w / 1000:g} kW is too slow for {brief:,}"
            " of the stays: see --charger-kw."
        )
    return Finding(headline, " ".join(parts))


def _feeder(found: Comparison) -> Finding:
    rows, kw = found.rows, math.ceil(round(10 * found.smallest_feeder_kw, 4)) / 10
    limit_w = found.setting.limit_w
    if limit_w is not None and limit_w < 1000 * found.smallest_feeder_kw - 1:
        headline = f"The limit of {limit_w / 1000:g} kW is too small: the cars need {kw:,.1f} kW."
    else:
        headline = f"At best, a feeder with {kw:,.1f} kW for the cars would have done."
    return Finding(
        headline,
        "That is the optimum's figure, with perfect foresight. Fairplug may need more, and no car"
        " starts under 6 A: try sizes with --limit-kw."
        f" Its peak here is {rows['fairplug'].peak_kw:,.0f} kW, against"
        f" {rows['own_cheapest'].peak_kw:,.0f} kW on own cheapest hours"
        f" and {rows['at_once'].peak_kw:,.0f} kW at once.",
    )
