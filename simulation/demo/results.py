"""What the day came to. Energy is from the simulated meters; bills are from the ledger."""

import contextlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from aggregator.costs.supply import cost_of_energy
from aggregator.ledger.bills import IssuedBill, find_bills
from aggregator.ledger.database import open_database
from charger_agent.logic.rollover import SLACK_WH
from charger_agent.logic.session import Session
from charger_agent.store import Store
from protocol.money import MILLION
from protocol.terms import Terms
from simulation.demo.foresight import Charge, least_cost
from simulation.demo.gauge import Gauge
from simulation.demo.street import Home, Neighbourhood


@dataclass(frozen=True)
class Results:
    sessions: int
    bills: list[IssuedBill]
    verified: int
    metered_wh: int
    cost: int
    peak_wh: int
    cost_at_once: int
    peak_wh_at_once: int
    least_cost: int
    """Of the same energy for each car, within its stay and its power."""
    value: int
    """Of that energy, at the drivers' own limits."""
    served: int
    """The homes that got their must-have energy."""
    gauge: Gauge

    @property
    def revenue(self) -> int:
        return sum(each.bill.total for each in self.bills)

    @property
    def efficiency(self) -> float:
        """Welfare, as a share of the most that the same energy could have given."""
        best = self.value - self.least_cost
        return 1 - (self.cost - self.least_cost) / abs(best) if best else 1.0

    def line(self) -> dict[str, object]:
        return {
            "sessions": self.sessions,
            "bills": len(self.bills),
            "bills_verified": self.verified,
            "metered_kwh": self.metered_wh / 1000,
            "billed_kwh": sum(each.bill.billed_wh for each in self.bills) / 1000,
            "must_have_met": self.served,
            "efficiency": round(self.efficiency, 5),
            "limit_kw": self.gauge.limit_watts / 1000,
            "peak_kw": round(self.gauge.peak_watts / 1000, 3),
            "longest_over_seconds": self.gauge.longest_over_seconds,
        }


def gather(street: Neighbourhood) -> Results:
    market = street.settings.markets[0]
    terms, costs = market.terms, street.supply
    engine = open_database(street.settings.database)
    bills = sorted(find_bills(engine), key=lambda each: each.charger)
    engine.dispose()

    sessions = [session for home in street.homes for session in _sessions(street, home)]

    def cost_of(loads: Mapping[int, int]) -> int:
        return sum(cost_of_energy(costs(slot), wh, terms.unit_wh) for slot, wh in loads.items())

    loads: Counter[int] = sum((home.energy for home in street.homes), Counter())
    at_once: Counter[int] = sum((_at_once(home, terms) for home in street.homes), Counter())
    charges = [Charge(home.energy.total(), _room(home, terms)) for home in street.homes]
    curves = {slot: costs(slot) for slot in {slot for each in charges for slot in each.room}}
    limits = {
        slot: max(loads[slot], curve.limit_watts * terms.slot_seconds // 3600)
        for slot, curve in curves.items()
        if curve.limit_watts is not None
    }
    return Results(
        sessions=len(sessions),
        bills=bills,
        verified=sum(session.bill is not None and not session.differences for session in sessions),
        metered_wh=sum(home.metered_wh for home in street.homes),
        cost=cost_of(loads),
        peak_wh=max(loads.values(), default=0),
        cost_at_once=cost_of(at_once),
        peak_wh_at_once=max(at_once.values(), default=0),
        least_cost=least_cost(charges, curves, limits, terms.unit_wh),
        value=sum(map(_value, street.homes)),
        served=sum(h.metered_wh >= 1000 * h.resident.must_kwh - SLACK_WH for h in street.homes),
        gauge=street.gauge,
    )


def _sessions(street: Neighbourhood, home: Home) -> list[Session]:
    file = street.folder / f"{home.resident.name}.db"
    with contextlib.closing(Store(file)) as store:
        return store.sessions(billed=True) + store.sessions(billed=False)


def _value(home: Home) -> int:
    resident = home.resident
    must_wh = min(home.metered_wh, 1000 * resident.must_kwh)
    extra_wh = min(home.metered_wh - must_wh, 1000 * resident.extra_kwh)
    return round((must_wh * resident.must_price + extra_wh * resident.extra_price) * MILLION / 1000)


def _room(home: Home, terms: Terms) -> Counter[int]:
    """It holds what did flow, so that the day as it went is among those that foresight weighs."""
    return _at_full_power(home, terms, home.resident.leaves) | home.energy


def _at_once(home: Home, terms: Terms) -> Counter[int]:
    """The same energy, from the moment of plugging in."""
    resident = home.resident
    return _at_full_power(home, terms, resident.arrives + 3600 * home.metered_wh / resident.watts)


def _at_full_power(home: Home, terms: Terms, end: float) -> Counter[int]:
    start = home.resident.arrives
    energy: Counter[int] = Counter()
    for slot in range(terms.slot_at(start), terms.slot_at(end) + 1):
        seconds = min(end, terms.start_of(slot + 1)) - max(start, terms.start_of(slot))
        energy[slot] = round(home.resident.watts * seconds / 3600)
    return energy
